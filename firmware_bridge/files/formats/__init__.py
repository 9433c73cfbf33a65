"""A module for each format. To add one, write its module and name it in a list here; the first that fits is used."""

from firmware_bridge.files.formats import (
    carelink,
    dexcom,
    glooko,
    libreview,
    nightscout,
    plain,
    research,
    tidepool,
    xdrip,
)

TABLES = (
    dexcom.layout,
    carelink.layout,
    libreview.layout,
    xdrip.layout,
    tidepool.layout,
    glooko.layout,
    research.azt1d,
    research.uom,
    research.brist1d,
    plain.layout,
)
RECORDS = (
    (tidepool.knows, tidepool.read),
    (nightscout.knows, nightscout.read),
)
