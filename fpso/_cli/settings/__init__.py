"""From flags and a config file to the library's arguments.

`options` lists every setting, with the function from `values` or `readers` that reads it. `given`
holds those that the user gave, and where. Each other module makes the argument of its name.
"""
