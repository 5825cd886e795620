"""Expectations that Great Expectations has prepared once, and then evaluates on one frame after another.

Its `Batch.validate` works out on every call which metrics an expectation needs, and that is nine tenths of the time for
a small frame. Here those are kept. Great Expectations still computes each metric on the frame, and gives each verdict.
These calls lie beneath its public interface, so `contracts` falls back on that wherever they fail.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd
from great_expectations.execution_engine import PandasExecutionEngine
from great_expectations.execution_engine.pandas_batch_data import PandasBatchData
from great_expectations.validator.validation_graph import ValidationGraph

_engine = PandasExecutionEngine(caching=False)  # not thread-safe


class Prepared(NamedTuple):
    expectation: Any
    options: dict[str, Any]
    metric_ids: dict[str, Any]  # of those that its verdict needs, by name
    edges: list[Any]  # from each of those to the metrics that it needs in turn


def prepare(expectation: Any, result_format: str) -> Prepared:
    options = {"result_format": result_format}
    needs = expectation.get_validation_dependencies(_engine, options)
    graph = ValidationGraph(_engine)
    for metric in needs.get_metric_configurations():
        graph.build_metric_dependency_graph(metric, options)
    metric_ids = {name: metric.id for name, metric in needs.metric_configurations.items()}
    return Prepared(expectation, {"result_format": needs.result_format}, metric_ids, graph.edges)


def evaluate(suite: Sequence[Prepared], frame: pd.DataFrame) -> list[dict[str, Any]]:
    """For each expectation, its "success" and its "result"."""
    _engine.load_batch_data("frame", PandasBatchData(_engine, frame))
    try:
        graph = ValidationGraph(_engine, list({edge.id: edge for item in suite for edge in item.edges}.values()))
        metrics, _ = graph.resolve({"catch_exceptions": False}, show_progress_bars=False)
    finally:
        _engine.batch_manager.batch_data_cache.clear()
    return [
        item.expectation._validate({name: metrics[key] for name, key in item.metric_ids.items()}, item.options, _engine)
        for item in suite
    ]
