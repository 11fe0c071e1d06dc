"""Work on folders of pictures: finding, pairing and reading them, and running a filter over them."""
