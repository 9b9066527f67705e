"""The web page in Chromium, as a user reads it."""

_SEEK = """(scrubber, t_ms) => {
    scrubber.value = t_ms ?? scrubber.max;
    scrubber.dispatchEvent(new Event("input"));
}"""
_ROWS = "rows => rows.map(row => [...row.children].map(part => part.textContent))"


class Visit:
    def __init__(self, browser, url, **context):
        self.url = url
        self.errors = []
        self.requests = []
        self.page = page = browser.new_page(viewport={"width": 1440, "height": 860}, **context)
        page.on("console", lambda message: self.errors.append(message.text))
        page.on("pageerror", lambda error: self.errors.append(str(error)))
        page.on("request", lambda request: self.requests.append(request.url))
        self.response = page.goto(url)

    @property
    def outside_requests(self):
        return [url for url in self.requests if not url.startswith(self.url)]

    def seek(self, t_ms=None):
        """Moves the scrubber, by default to the end."""
        self.page.locator("#scrubber").evaluate(_SEEK, t_ms)

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def row(self, title, within="#list"):
        return self.page.locator(f"{within} button", has=self.page.get_by_text(title, exact=True))

    def rows(self, within="#list"):
        """Each row's tag and text, by its title."""
        rows = self.page.locator(f"{within} button").evaluate_all(_ROWS)
        return {title: (tag, text) for title, tag, text in rows}
