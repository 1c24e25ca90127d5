"""Fails if files under src/ import each other, directly or through others.

A name counts as imported from the file that defines it, so a cycle cannot hide behind a `pub use`.
"""

import graphlib
import re
import sys
from collections.abc import Iterator
from pathlib import Path

RustPath = tuple[str, ...]

SOURCE = Path(__file__).parent.parent / "src"
NOT_CODE = re.compile(r'//[^\n]*|r#".*?"#|"(?:\\.|[^"\\])*"|\'(?:\\.|[^\'\\])\'', re.DOTALL)
TESTS = re.compile(r"#\[cfg\(test\)\]\s*mod \w+ \{.*", re.DOTALL)
USE = re.compile(r"(pub(?:\([^)]*\))? )?\buse ([^;]+);")
DEFINITION = re.compile(r"\b(?:struct|enum|trait|type|const|static|fn) (\w+)")
INLINE_PATH = re.compile(r"(?<![\w:])(?<!\(in )\w+(?:::\w+)+")


def expand_use_tree(tree: str) -> Iterator[RustPath]:
    """Yields the paths in a `use` tree. For example, `a::{b, c::d}` yields (a, b) and (a, c, d)."""
    prefixes: list[RustPath] = [()]
    name: RustPath = ()
    for token in re.findall(r"\w+|[{},]", re.sub(r"\bas \w+", "", tree) + ","):
        if token == "{":
            prefixes.append(prefixes[-1] + name)
            name = ()
        elif token in ",}":
            if name:
                yield prefixes[-1] + tuple(part for part in name if part != "self")
            name = ()
            if token == "}":
                prefixes.pop()
        else:
            name += (token,)


class Crate:
    def __init__(self) -> None:
        self.files: dict[RustPath, Path] = {}
        for file in sorted(SOURCE.rglob("*.rs")):
            parts = file.relative_to(SOURCE).with_suffix("").parts
            self.files[parts[:-1] if parts[-1] in ("mod", "lib") else parts] = file
        self.code = {module: TESTS.sub("", NOT_CODE.sub("", file.read_text())) for module, file in self.files.items()}
        self.defined = {module: set(DEFINITION.findall(code)) for module, code in self.code.items()}
        self.imported = {
            module: {name[-1]: name for _, tree in USE.findall(code) for name in expand_use_tree(tree)}
            for module, code in self.code.items()
        }

    def defining_module(self, module: RustPath, name: RustPath) -> RustPath | None:
        """Returns the module that defines `name` as written in `module`, or None if it is from another crate."""
        for index, part in enumerate(name):
            if part == "crate":
                module = ()
            elif part == "super":
                module = module[:-1]
            elif (*module, part) in self.files:
                module = (*module, part)
            elif part not in self.defined[module] and self.imported[module].get(part, (part,))[0] != part:
                return self.defining_module(module, self.imported[module][part] + name[index + 1 :])
            else:
                return module if index > 0 else None
        return module

    def imports(self, module: RustPath) -> set[RustPath]:
        code = self.code[module]
        names = [name for is_public, tree in USE.findall(code) if not is_public for name in expand_use_tree(tree)]
        names += [tuple(path.split("::")) for path in INLINE_PATH.findall(USE.sub("", code))]
        modules = (self.defining_module(module, name) for name in names)
        return {source for source in modules if source is not None and source != module}


def main() -> None:
    crate = Crate()
    try:
        graphlib.TopologicalSorter({module: crate.imports(module) for module in crate.files}).prepare()
    except graphlib.CycleError as error:
        files = [str(crate.files[module].relative_to(SOURCE.parent)) for module in reversed(error.args[1])]
        sys.exit("error: these files import each other in a cycle:\n  " + "\n  ".join(files))


if __name__ == "__main__":
    main()
