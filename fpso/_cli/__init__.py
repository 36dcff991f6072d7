"""The command line.

`fpso NAME` is the module NAME, with `configure` and `run`, and `dispatch.COMMANDS` lists those.
The package `settings` turns flags and config files into the library's arguments. The other modules
are what several commands share, or a command's larger parts.
"""
