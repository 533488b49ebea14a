"""The XML by which an IIOD server describes its devices."""

import json
from collections.abc import Iterable
from xml.etree.ElementTree import Element, SubElement, tostring

from isacrange.emulator.scene import Scene
from isacrange.emulator.transceiver import ADC, DAC, PHY, Key

_MODELS = {"pluto": "isacrange emulator of an ADALM-Pluto", "fmcomms": "isacrange emulator of an FMCOMMS board"}
_NAMES = {PHY: "ad9361-phy", DAC: "cf-ad9361-dds-core-lpc", ADC: "cf-ad9361-lpc"}
_SAMPLES = {DAC: ("output", "le:S16/16>>0"), ADC: ("input", "le:S12/16>>0")}
_OSCILLATORS = {(PHY, "altvoltage0"): "RX_LO", (PHY, "altvoltage1"): "TX_LO"}


def _document_type(root: Element) -> str:
    """The client validates, so declare exactly the elements and attributes in use."""
    used: dict[str, set[str]] = {}
    for element in root.iter():
        used.setdefault(element.tag, set()).update(element.attrib)
    rules = [f"<!ELEMENT {tag} ANY>" for tag in used]
    rules += [f"<!ATTLIST {tag} {name} CDATA #IMPLIED>" for tag, names in used.items() for name in sorted(names)]
    return f"<!DOCTYPE context [{''.join(rules)}]>"


def describe(keys: Iterable[Key], scene: Scene) -> bytes:
    """The context of a radio with these attributes."""
    root = Element("context", name="network", description=_MODELS[scene.board])
    SubElement(root, "context-attribute", name="hw_model", value=_MODELS[scene.board])
    if scene.board == "pluto":
        SubElement(root, "context-attribute", name="hw_serial", value=f"emulated-{scene.seed or 0}")
    zero_m = scene.leakage_range_m * scene.leakage
    truth = [(each.range_m - zero_m, each.velocity_mps, each.angle_deg, each.across_mps) for each in scene.targets]
    SubElement(root, "context-attribute", name="emulated_targets", value=json.dumps(truth))
    devices = {device: SubElement(root, "device", id=device, name=name) for device, name in _NAMES.items()}
    channels: dict[tuple[str, str, str], Element] = {}
    for device, (side, layout) in _SAMPLES.items():
        for index in range(2 * scene.channels):  # I and Q of each channel
            element = SubElement(devices[device], "channel", id=f"voltage{index}", type=side)
            channels[device, side.upper(), f"voltage{index}"] = element
            SubElement(element, "scan-element", index=str(index), format=layout)
    for device, side, channel, name in keys:
        if not channel:
            SubElement(devices[device], "debug-attribute" if side else "attribute", name=name)
            continue
        if (device, side, channel) not in channels:
            channels[device, side, channel] = SubElement(devices[device], "channel", id=channel, type=side.lower())
            if (device, channel) in _OSCILLATORS:
                channels[device, side, channel].set("name", _OSCILLATORS[device, channel])
        SubElement(channels[device, side, channel], "attribute", name=name)
    return f'<?xml version="1.0" encoding="utf-8"?>{_document_type(root)}{tostring(root, "unicode")}'.encode()
