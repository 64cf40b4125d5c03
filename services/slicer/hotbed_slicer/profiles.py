"""A printer's slicing profiles. The farm keeps them, so that any number of workers share them."""

import msgspec

from hotbed_proto import farm
from hotbed_proto.contract import check_name
from hotbed_proto.errors import Conflict, Invalid, NotFound
from hotbed_proto.kit.bus import Bus
from hotbed_proto.slicer import OfSlicer, OneProfile, Profile

NAMESPACE = "slicing_profiles"
BUILT_IN = Profile("default", "Default", "It is derived from the printer's own config.")


class Profiles:
    def __init__(self, bus: Bus) -> None:
        self._bus = bus

    async def listing(self, of: OfSlicer) -> list[Profile]:
        stored = await self._read(of)
        built_in = msgspec.structs.replace(
            BUILT_IN, default=not any(p.default for p in stored.values())
        )
        return list(({BUILT_IN.key: built_in} | stored).values())

    async def get(self, of: OfSlicer, key: str) -> Profile:
        """With no key, the default."""
        profiles = await self.listing(of)
        for profile in profiles:
            if profile.key == key or (not key and profile.default):
                return profile
        raise NotFound(
            f'there is no profile "{key[:80]}"; there are: {", ".join(p.key for p in profiles)}'
        )

    async def save(self, of: OfSlicer, profile: Profile) -> None:
        check_name(profile.key, "profile")
        for other in (await self._read(of)).values() if profile.default else ():
            if other.default and other.key != profile.key:
                await self._write(of, msgspec.structs.replace(other, default=False))
        await self._write(of, profile)

    async def delete(self, which: OneProfile) -> None:
        try:
            await self._bus.call(farm.DELETE_SETTING, _setting(which, which.key))
        except NotFound:
            if which.key == BUILT_IN.key:
                raise Conflict("the built-in profile cannot be deleted") from None

    async def _read(self, of: OfSlicer) -> dict[str, Profile]:
        try:
            found = await self._bus.call(farm.GET_SETTING, _setting(of))
            return msgspec.convert(found.value, dict[str, Profile])
        except NotFound:
            return {}
        except msgspec.ValidationError as error:
            raise Invalid(f'the namespace "{NAMESPACE}" is damaged: {error}') from None

    async def _write(self, of: OfSlicer, profile: Profile) -> None:
        setting = _setting(of, profile.key)
        setting.value = profile
        await self._bus.call(farm.SET_SETTING, setting)


def _setting(of: OfSlicer, *key: str) -> farm.Setting:
    return farm.Setting(of.printer, NAMESPACE, [of.slicer, *key])
