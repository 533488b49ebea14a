"""What the pictures show, as arrays. `report/` draws them."""
