"""The names of earlier releases. Programs and workflow folders of those still use them."""
