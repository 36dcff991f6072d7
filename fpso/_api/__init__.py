"""The entry points. They check the user's input once, and build records for the layers below."""
