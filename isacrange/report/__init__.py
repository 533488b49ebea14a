"""Tables, pictures and the live view."""
