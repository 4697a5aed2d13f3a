// Talks to the server, and keeps the reviewer's actions in order.
const TOKEN = new URLSearchParams(location.search).get("token");
const GONE = "The server does not answer, so nothing can be saved. Start `scusum review` again, and open its new address.";

// Throws an Error with the server's words, and its `status`.
async function ask(name, fields = {}, signal) {
  const headers = { Authorization: `Bearer ${TOKEN}`, "Content-Type": "application/json" };
  const reply = await fetch(`/${name}`, { method: "POST", headers, body: JSON.stringify(fields), signal }).catch((error) => {
    throw signal?.aborted ? error : new Error(GONE);
  });
  if (reply.ok) return reply.json();
  const { error } = await reply.json().catch(() => ({ error: reply.statusText }));
  throw Object.assign(new Error(error), { status: reply.status });
}

function tell(text, isBad = false) {
  byId("notice").textContent = text && text[0].toUpperCase() + text.slice(1);
  byId("notice").className = isBad ? "bad" : "";
}

// Keys may come quicker than answers, and each is meant for the event that the one before it led to. After a
// failure those that wait are dropped, or a second C would confirm what the first was refused for.
const waiting = [];

function inTurn(action) {
  waiting.push(action);
  if (waiting.length === 1) work();
}

async function work() {
  document.body.ariaBusy = "true";
  while (waiting.length) {
    try {
      await waiting[0]();
      waiting.shift();
    } catch (error) {
      waiting.length = 0;
      tell(error.message, !error.isMild);
      openViewer();
    }
  }
  document.body.ariaBusy = "false";
}
