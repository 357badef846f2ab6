"""The right-hand side of an equation, from its tokens to its columns."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from jaxqror.data import formula as formulas
from jaxqror.data import terms
from jaxqror.data.design import FormulaDesign
from jaxqror.data.encoding import Encoding
from jaxqror.data.expression import Expression, Scope, canonical
from jaxqror.data.formula import Atom
from jaxqror.data.variables import Variable, check_finite
from jaxqror.runtime import limits


class RightHandSide:
    """A formula's terms with their names resolved, before any value is looked at."""

    def __init__(
        self, tokens: Sequence[Atom | str], dot: Sequence[str], scope: Scope, stored: bool = False
    ) -> None:
        expanded = formulas.expand(tokens, dot, canonical)
        atoms = [atom for term in expanded for atom in term]
        # A mistyped name after a minus must not pass; but a saved fit holds only the variables that remain.
        atoms += [] if stored else [token for token in tokens if isinstance(token, Atom)]
        encodings = {atom: Encoding(Expression(atom, scope)) for atom in dict.fromkeys(atoms)}
        self.terms = [[encodings[atom] for atom in term] for term in expanded]
        self.encodings = list(dict.fromkeys(encoding for term in self.terms for encoding in term))
        self.variables = list(dict.fromkeys(v for e in self.encodings for v in e.expression.variables))
        self.dot, self.scope = dot, scope

    def build(
        self, variables: Mapping[str, Variable], columns: Mapping[str, pd.Series], weights: np.ndarray
    ) -> tuple[FormulaDesign, np.ndarray, list[str]]:
        """The design, its matrix on these rows, and the names of its columns."""
        limits.check_design(len(weights), len(self.terms))
        for name in self.variables:
            check_finite(columns[name], name)
        values, width = {}, 0
        for encoding in self.encodings:
            values[encoding] = encoding.learn(columns, weights)
            width += len(encoding.fields or ())
            limits.check_design(len(weights), width, encoding.name)
        products = terms.layout(self.terms, len(weights))
        declared = [variables[name] for name in self.variables]
        design = FormulaDesign(declared, columns, products, self.dot, self.scope.borrowed)
        return design, terms.fill(products, values, len(weights)), terms.column_names(products)
