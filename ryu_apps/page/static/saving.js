// Saves the live page as a file that shows the same without a controller.

// Taken before anything is drawn or typed, so that no token can be in it.
const blankPage = document.documentElement.cloneNode(true);

export function saveRecording(recording, fileName) {
  const copy = blankPage.cloneNode(true);
  copy.querySelector("#recording").textContent = JSON.stringify(recording);
  const file = new Blob(["<!doctype html>\n", copy.outerHTML], { type: "text/html" });
  const link = document.createElement("a");
  Object.assign(link, { href: URL.createObjectURL(file), download: fileName }).click();
  URL.revokeObjectURL(link.href);
}
