"""The classes and functions that users hold. They wrap the plain records of the packages below."""
