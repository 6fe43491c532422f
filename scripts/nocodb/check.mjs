// The steps of scripts/nocodb/check, which runs this in a network namespace of its own.
import assert from "node:assert/strict";
import { execFileSync, spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import * as fs from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";

const matinee = process.argv[2];
const work = fs.mkdtempSync(join(tmpdir(), "matinee-nocodb-"));
const PORT = 18080;
const ORIGIN = `http://127.0.0.1:${PORT}`;
// More than the longest page of either API.
const ROWS = 1100;
let session = "";

function start(name, program, args, cwd, env) {
  const log = fs.openSync(join(work, `${name}.log`), "a");
  return spawn(program, args, { cwd, env, stdio: ["ignore", log, log] });
}

async function stop(child) {
  child.kill();
  await once(child, "exit");
}

async function until(what, isSo) {
  const deadline = Date.now() + 300_000;
  while (!(await isSo())) {
    assert(Date.now() < deadline, `waited in vain until ${what}; the logs are in ${work}`);
    await sleep(500);
  }
  console.log(`ok  ${what}`);
}

async function call(method, path, body) {
  const headers = { "content-type": "application/json", "xc-auth": session };
  const reply = await fetch(ORIGIN + path, { method, headers, body: JSON.stringify(body) });
  const text = await reply.text();
  assert(reply.ok, `${method} ${path}: ${reply.status} ${text}`);
  return JSON.parse(text);
}

async function startNocodb() {
  const env = { ...process.env, PORT, NC_DISABLE_TELE: "true" };
  const child = start("nocodb", process.execPath, [join(import.meta.dirname, "serve.cjs")], work, env);
  await until("NocoDB answers", () => call("GET", "/api/v1/health").catch(() => false));
  return child;
}

function inSeconds(seconds) {
  return new Date(Math.floor(Date.now() / 1000 + seconds) * 1000).toISOString();
}

async function makeTable(base, title) {
  const kinds = { Id: "ID", Title: "SingleLineText", Date: "DateTime", Status: "SingleLineText", Error: "LongText" };
  const columns = Object.entries(kinds).map(([title, uidt]) => ({ title, uidt }));
  const { id } = await call("POST", `/api/v2/meta/bases/${base}/tables`, { title, columns });
  for (let first = 1; first <= ROWS; first += 100) {
    const row = (_, index) => ({ Title: `Episode ${first + index}`, Date: inSeconds((30 + first + index) * 86_400) });
    await call("POST", `/api/v2/tables/${id}/records`, Array.from({ length: 100 }, row));
  }
  return id;
}

async function check(api, base, token) {
  console.log(`API ${api}`);
  const table = await makeTable(base, `Films ${api}`);
  const records = `/api/v2/tables/${table}/records`;
  const cwd = join(work, api);
  fs.mkdirSync(join(cwd, "films"), { recursive: true });
  const film = "-v error -f lavfi -i testsrc=s=320x180:d=20 -f lavfi -i sine=d=20 -preset ultrafast films/harbour.mp4";
  execFileSync("ffmpeg", film.split(" "), { cwd });
  const env = {
    PATH: process.env.PATH,
    TZ: "Europe/Warsaw",
    NOCODB_URL: ORIGIN + (api === "v2" ? records : `/api/v3/data/${base}/${table}/records`),
    NOCODB_TOKEN: token,
    NOCODB_SYNC_INTERVAL_SECONDS: "2",
    MATINEE_NOCODB__STATUS_COLUMN: "Status",
    MATINEE_NOCODB__ERROR_COLUMN: "Error",
    MATINEE_SUBTITLES__MODE: "off",
    MATINEE_CHANNELS__MAIN__SIZE: "320x180",
  };
  const run = (args, more) => spawnSync(matinee, args, { cwd, env: { ...env, ...more }, maxBuffer: 1 << 28 }).stdout;
  const jobs = () => JSON.parse(run(["jobs", "list", "--json"])).jobs;
  const job = (id) => jobs().find((job) => job.id === String(id)) ?? {};
  const waiting = () => jobs().filter((job) => job.play_status === "pending").length;
  const row = (id) => call("GET", `${records}/${id}`);

  assert.match(String(run(["doctor"])), new RegExp(`the table has ${ROWS} rows`));
  assert.match(String(run(["doctor"], { NOCODB_TOKEN: "wrong" })), /401.*nocodb\.token/);
  const server = start(api, matinee, ["serve"], cwd, env);
  await until("every page is read", () => waiting() === ROWS);

  const moved = inSeconds(20 * 86_400);
  await call("PATCH", records, [
    { Id: 1, Date: moved },
    { Id: 2, Title: "Żółty żuraw" },
    { Id: 3, Date: null },
  ]);
  await call("DELETE", records, { Id: ROWS });
  await until("a moved row moves its job", () => Date.parse(job(1).run_at) === Date.parse(moved));
  await until("a renamed row renames its job", () => job(2).title === "Żółty żuraw");
  await until("a bad row is told why", async () => /Date is empty/.test((await row(3)).Error));
  await until("a deleted row cancels its job", () => job(ROWS).play_status === "cancelled");
  await until("every status is written", async () => (await row(ROWS - 1)).Status === "pending");

  const { Id } = await call("POST", records, { Title: "Harbour", Date: inSeconds(15) });
  await until(`new row ${Id} goes on air`, () => job(Id).play_status === "streaming");
  await until("its status is written", async () => ["streaming", "done"].includes((await row(Id)).Status));
  await stop(nocodb);
  await until("the film plays to its end while NocoDB is down", () => job(Id).play_status === "done");
  assert.equal(waiting(), ROWS - 2);
  nocodb = await startNocodb();
  await until("the status catches up", async () => (await row(Id)).Status === "done");
  await stop(server);
}

let nocodb = await startNocodb();
const account = { email: "check@example.com", password: crypto.randomUUID() };
session = (await call("POST", "/api/v1/auth/user/signup", account)).token;
const base = (await call("POST", "/api/v2/meta/bases", { title: "Cinema" })).id;
const { token } = await call("POST", `/api/v2/meta/bases/${base}/api-tokens`, { description: "Matinee" });
await check("v2", base, token);
await check("v3", base, token);
await stop(nocodb);
fs.rmSync(work, { recursive: true });
console.log("All is well.");
