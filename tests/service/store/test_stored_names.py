"""Python names may change. These may not, since Redis and backups hold them."""

import json

from notmf_service.schemas import FitRecord
from notmf_service.settings import NetworkSettings
from notmf_service.state.network import FitAttempt, FitLog, Metadata, NetworkTotals
from notmf_service.store.connection import transient_keys
from notmf_service.store.snapshot import LISTING

JSON_KEYS = {
    Metadata: "settings incarnation version version_token inputs backfill details_version origin "
    "holdings fits feed_shift corrections trips_deleted",
    NetworkTotals: "method segments steps readings oldest history_length corridors",
    FitLog: "requested served failed records",
    FitAttempt: "inputs backfill history_length record",
    FitRecord: "finished_at seconds model origin segments readings error",
}


def test_json_keys():
    for record, keys in JSON_KEYS.items():
        assert set(record.model_json_schema()["properties"]) == set(keys.split())


def test_metadata_is_written_under_the_keys_that_it_is_read_by():
    meta = Metadata(settings=NetworkSettings()).replace(totals=NetworkTotals(readings=7))
    assert json.loads(stored := meta.model_dump_json())["holdings"]["readings"] == 7
    assert Metadata.model_validate_json(stored).totals == meta.totals


def test_keys_and_hash_fields():
    assert LISTING == ("facts", "ledger", "manifest")
    assert transient_keys("a") == ["notmf:{a}:lease", "notmf:{a}:turn", "notmf:{a}:fitters"]
