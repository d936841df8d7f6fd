"""The stages of recipes, a file each. A subclass of ``Stage`` here is known by its tag."""
