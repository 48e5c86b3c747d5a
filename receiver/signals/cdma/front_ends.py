"""Which front end serves a CDMA stream."""

from collections.abc import Sequence

from receiver.errors import InputError
from receiver.link.description import LinkDescription
from receiver.signals.cdma.aligned import AlignedFrontEnd
from receiver.signals.front_end import FrontEnd
from receiver.signals.tracks import TrackFrontEnd
from receiver.stream import StreamInfo


def one_timing(description: LinkDescription, info: StreamInfo) -> FrontEnd:
    """For short codes, whose users all keep the first one's time."""
    if info.chip_aligned and not description.bursts:
        return AlignedFrontEnd(description, info.channels)
    if description.bursts:
        from receiver.signals.cdma.bursts.front_end import BurstFrontEnd

        return BurstFrontEnd(description, info)
    from receiver.signals.cdma.sync import SynchronisingFrontEnd

    return SynchronisingFrontEnd(description, info)


def needs_tracks(description: LinkDescription, info: StreamInfo) -> bool:
    return not description.is_plain or info.one_timing is False


def for_users(
    description: LinkDescription, info: StreamInfo, wanted: Sequence[int] | None, jointly: bool, cancels: bool
) -> FrontEnd | TrackFrontEnd:
    """`jointly` says that a detector would use the other users, even if only the first is wanted."""
    if (info.chip_aligned or info.one_timing) and not needs_tracks(description, info):
        return one_timing(description, info)
    from receiver.signals.cdma.sync.parameters import sound_carrier

    several = len(description.codes) > 1 and (jointly or tuple(wanted or (0,)) != (0,))
    in_sound = sound_carrier(description, info) is not None
    if not (several or in_sound or needs_tracks(description, info)):
        return one_timing(description, info)
    from receiver.signals.cdma.uplink.choosing import ChoosingFrontEnd, SoundFrontEnd
    from receiver.signals.cdma.uplink.front_end import UplinkFrontEnd

    if needs_tracks(description, info):
        return UplinkFrontEnd(description, info, wanted, cancels)
    single = one_timing(description, info)
    try:
        flat = not several and wanted is None and not description.bursts
        joint = UplinkFrontEnd(description, info, wanted, cancels, single.link if flat else None)
    except InputError:
        return single  # Past the joint receiver's limits. The meters warn of any user who is lost for that.
    if not in_sound and len(joint.transmitters) < 2:
        return single
    return SoundFrontEnd(single, joint) if flat else ChoosingFrontEnd(single, joint)
