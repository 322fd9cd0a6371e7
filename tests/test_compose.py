import re

import yaml

from tests.test_manual import ROOT


def test_every_variable_of_the_example_reaches_a_container_with_its_dollars():
    compose = (ROOT / "docker-compose.yml").read_text()
    example = dict(re.findall(r"(?m)^(\w+)=(.*)$", (ROOT / ".env.example").read_text()))
    assert set(re.findall(r"\$\{(\w+)", compose)) == example.keys()
    given = yaml.safe_load(compose)["services"]["api"]["environment"]
    assert {"NOTMF_WEBHOOKS", "NOTMF_WEBHOOK_SECRET", "NOTMF_BASEMAP_URL"} <= given.keys()
    # Compose expands variables in a value unless it stands in single quotes.
    for address in "NOTMF_FEED_SOURCE", "NOTMF_WEBHOOKS", "NOTMF_BASEMAP_URL":
        assert example[address] == "''"
