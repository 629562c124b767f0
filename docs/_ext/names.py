"""Link each public name that stands in backticks to its page of the reference."""

import re

from docutils import nodes
from sphinx.transforms.post_transforms import SphinxPostTransform
from sphinx.util.nodes import make_refnode

# A dotted name, alone or at the start of a call.
NAME = re.compile(r"(?:skmulti\.)?([\w.]+)(?:\(.*)?", re.DOTALL)


def targets(env):
    """The documented objects by their own names, with and without the subpackage."""
    found = {}
    for path, entry in env.get_domain("py").objects.items():
        if entry.aliased:
            continue
        parts = path.split(".")
        n_own_parts = 1 if entry.objtype in ("class", "function", "exception") else 2
        found[".".join(parts[1:])] = found[".".join(parts[-n_own_parts:])] = entry
    return found


def takes_link(node):
    parent = node.parent
    while parent is not None:
        if isinstance(parent, nodes.reference | nodes.title):
            return False
        parent = parent.parent
    return True


class LinkNames(SphinxPostTransform):
    default_priority = 20  # after Sphinx has resolved the explicit references
    formats = ("html",)

    def run(self):
        known, page = targets(self.env), self.env.docname
        for node in list(self.document.findall(nodes.literal)):
            match = NAME.fullmatch(node.astext())
            entry = match and known.get(match[1])
            if entry and entry.docname != page and takes_link(node):
                link = make_refnode(
                    self.app.builder,
                    page,
                    entry.docname,
                    entry.node_id,
                    node.deepcopy(),
                )
                node.replace_self(link)


def setup(app):
    app.add_post_transform(LinkNames)
    return {"parallel_read_safe": True}
