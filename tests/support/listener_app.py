"""Another Ryu app, which logs the global app's events."""

from local_agent import ryu_compat
from ryu_apps.events import EventNotice, EventUpdate


class Listener(ryu_compat.App):
    @ryu_compat.set_ev_cls(EventUpdate)
    def on_update(self, event):
        self.logger.info("heard update %(id)d %(status)s", event.update)

    @ryu_compat.set_ev_cls(EventNotice)
    def on_notice(self, event):
        self.logger.info("heard %s: %s", event.kind, event.text)
