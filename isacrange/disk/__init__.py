"""Files of any kind: checked inputs, outputs that appear whole, and text as people save it."""
