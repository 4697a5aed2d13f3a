"""`scusum settings`."""

import json

from obspy_scusum.cli import options


def settings(
    preset: options.Preset = "local", settings: options.SettingsFile = None, assignments: options.Set = None
) -> None:
    """Print a preset's settings as TOML, to edit and pass to --settings."""
    from obspy_scusum.settings import Settings

    chosen = Settings.from_preset(preset, options.TriggerOptions(preset, settings, assignments).overrides())
    print(f"{'version = 1':28} # of this file's format")
    for name, field in Settings.model_fields.items():
        print(f"{f'{name} = {json.dumps(getattr(chosen, name))}':28} # {field.description}")
