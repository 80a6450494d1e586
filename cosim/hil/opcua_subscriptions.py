"""Deadbands as OPC 10000-4 defines them: a value is compared with the last one that was reported.

asyncua compares it with the previous sample, so it never reports a slow drift.
"""

# asyncua exports its names only implicitly.
# mypy: disable-error-code="attr-defined"

from typing import Any

from asyncua import ua
from asyncua.server.monitored_item_service import MonitoredItemData, MonitoredItemService
from asyncua.server.subscription_service import SubscriptionService


class Subscriptions(SubscriptionService):
    async def create_subscription(self, *arguments: Any, **keywords: Any) -> ua.CreateSubscriptionResult:
        result = await super().create_subscription(*arguments, **keywords)
        subscription = self.subscriptions[result.SubscriptionId]
        subscription.monitored_item_srv = _Items(subscription, self.aspace)
        return result


class _Items(MonitoredItemService):
    async def datachange_callback(
        self, handle: int, value: ua.DataValue, error: ua.StatusCode | None = None
    ) -> None:
        if error or not self._is_within_deadband(
            self._monitored_items[self._monitored_datachange[handle]], value
        ):
            await super().datachange_callback(handle, value, error)

    def _is_deadband_exceeded(self, *_: Any, **__: Any) -> bool:
        return True  # or asyncua would not have been given the value

    def _is_within_deadband(self, item: MonitoredItemData, value: ua.DataValue) -> bool:
        reported = item.mvalue.get_current_datavalue()
        if reported is None or reported.StatusCode != value.StatusCode:
            return False
        old, new, width = _number(reported), _number(value), self._deadband(item)
        return old is not None and new is not None and width is not None and abs(new - old) <= width

    def _deadband(self, item: MonitoredItemData) -> float | None:
        """A percentage is one of the node's EURange. Without that, every change is reported."""
        kind = getattr(item.filter, "DeadbandType", None)
        if kind == ua.DeadbandType.Absolute:
            return float(item.filter.DeadbandValue)
        if kind == ua.DeadbandType.Percent and item.read_value_id:
            for reference in self.aspace[item.read_value_id.NodeId].references:
                if reference.BrowseName.Name == "EURange":
                    span: Any = self.aspace.read_attribute_value(
                        reference.NodeId, ua.AttributeIds.Value
                    ).Value
                    return float(item.filter.DeadbandValue / 100 * (span.Value.High - span.Value.Low))
        return None


def _number(data: ua.DataValue) -> float | None:
    value = data.Value.Value if data.Value else None
    return value if isinstance(value, int | float) and not isinstance(value, bool) else None
