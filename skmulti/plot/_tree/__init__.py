"""The drawing of a tree."""

from .display import TreeDisplay

__all__ = ["TreeDisplay"]
