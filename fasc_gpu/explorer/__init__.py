"""The server and the page of `fasc-gpu explore`. They call a `Campaign`, and work nothing out themselves."""
