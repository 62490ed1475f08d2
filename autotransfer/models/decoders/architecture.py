"""The part of a config that a saved decoder is rebuilt from."""

from typing import Any, Literal

from pydantic import Field, field_validator

from autotransfer.options import Options


class Architecture(Options):
    """Preprocessing, encoder and classifier. A model opens from these alone, without the censor that trained it."""

    normalize: Literal["trial", "global"] = "global"
    band: tuple[float, float] | None = None
    encoder: str = "eegnet"
    encoder_options: dict[str, Any] = Field(default_factory=dict)
    classifier_layers: int = Field(0, ge=0, le=8)

    @field_validator("band")
    @classmethod
    def _band_is_ordered(cls, band: tuple[float, float] | None) -> tuple[float, float] | None:
        if band and not 0 <= band[0] < band[1]:
            raise ValueError(f"{list(band)} must be a low and a higher frequency in Hz.")
        return band

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json")
