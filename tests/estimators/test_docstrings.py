"""Every public class and method of the estimators is documented, with an example that runs."""

import doctest
import inspect
import re
import sys

import pytest

import dhmm
from dhmm.estimators.analysis.stream import Stream


def documented():
    public = [getattr(dhmm, name) for name in dhmm.__all__]
    public = [each for each in public if ".estimators." in getattr(each, "__module__", "")]
    public += [dhmm.base.BaseHMM, dhmm.base.ConvergenceMonitor, dhmm.plot_states]
    methods = [
        getattr(method, "__func__", method)
        for each in [*public, Stream, dhmm.distributions.Distribution]
        if inspect.isclass(each)
        for name, method in inspect.getmembers(each, inspect.isroutine)
        if name[0] != "_" and method.__module__.startswith("dhmm")
    ]
    public += [getattr(dhmm.distributions, name) for name in dhmm.distributions.__all__]
    return sorted({*public, *methods}, key=lambda each: each.__qualname__)


@pytest.mark.filterwarnings("ignore::dhmm.DhmmWarning")
@pytest.mark.parametrize("thing", documented(), ids=lambda each: each.__qualname__)
def test_the_docstring_names_each_argument_and_its_example_runs(thing):
    text = inspect.getdoc(thing)
    arguments = set(inspect.signature(thing).parameters) - {"self", "cls", "named"}
    assert arguments <= set(re.findall(r"\w+", text.partition("Parameters\n---")[2]))
    names = dict(vars(sys.modules[thing.__module__]))
    example = doctest.DocTestParser().get_doctest(text, names, thing.__qualname__, None, 0)
    assert example.examples
    assert not doctest.DocTestRunner().run(example).failed
