//! A stand-in for one NocoDB table, with the habits of version 0.301.3 and the faults of a network.

use std::collections::{BTreeMap, HashMap};
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Weak};

use parking_lot::{Mutex, MutexGuard};
use serde_json::{Map, Value, json};

use super::wait_until;

const V2_PATH: &str = "/api/v2/tables/mfilms/records";
const V3_PATH: &str = "/api/v3/data/pcinema/mfilms/records";
const COLUMNS: [&str; 5] = ["Title", "Date", "Channel", "Status", "Error"];

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Api {
    V2,
    V3,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    /// Answers everything with this status.
    Status(u16),
    /// Closes each connection without a word.
    HangUp,
    /// Closes in the middle of a reply.
    CutShort,
    /// Answers 200 with a proxy's sign-in page.
    LoginPage,
    /// Serves the first page, and fails every other.
    LaterPages,
    /// Leaves out the cells, as when `fields` is in the wrong case.
    NoCells,
    /// Redirects to this address.
    Redirect(SocketAddr),
}

#[derive(Default)]
pub struct Table {
    pub rows: BTreeMap<u64, Map<String, Value>>,
    pub fault: Option<Fault>,
    /// The most rows on a page, whatever is asked for.
    pub page_cap: usize,
    /// A row that someone deletes just before the next request with this method and a later page or a body.
    pub deleted_midway: Option<(&'static str, u64)>,
    /// The method and target of every request so far.
    pub requests: Vec<String>,
    pub readings: usize,
}

pub struct Nocodb {
    addr: SocketAddr,
    table: Arc<Mutex<Table>>,
}

impl Nocodb {
    pub const TOKEN: &str = "nocodb-token-of-the-stand-in";

    pub fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let table = Arc::new(Mutex::new(Table { page_cap: 1000, ..Table::default() }));
        let (addr, weak) = (listener.local_addr().unwrap(), Arc::downgrade(&table));
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let Some(table) = Weak::upgrade(&weak) else { break };
                std::thread::spawn(move || serve(socket, &table));
            }
        });
        Self { addr, table }
    }

    pub fn addr(&self) -> SocketAddr {
        self.addr
    }

    pub fn url(&self, api: Api) -> String {
        format!("http://{}{}", self.addr, if api == Api::V2 { V2_PATH } else { V3_PATH })
    }

    /// A `[nocodb]` section that reads this table often. More keys may follow it.
    pub fn settings(&self, api: Api) -> String {
        format!("[nocodb]\nurl = {:?}\ntoken = {:?}\ninterval = '100ms'\n", self.url(api), Self::TOKEN)
    }

    pub fn table(&self) -> MutexGuard<'_, Table> {
        self.table.lock()
    }

    /// Adds a row. As on SQLite, it gets the Id after the highest that there now is.
    pub fn add(&self, title: impl Into<Value>, date: impl Into<Value>) -> u64 {
        let mut row: Map<_, _> = COLUMNS.iter().map(|column| (column.to_string(), Value::Null)).collect();
        row.extend([("Title".into(), title.into()), ("Date".into(), date.into())]);
        row.insert("CreatedAt".into(), date_cell(jiff::Timestamp::now()).into());
        let mut table = self.table();
        let id = table.rows.keys().last().map_or(1, |last| last + 1);
        table.rows.insert(id, row);
        id
    }

    pub fn set(&self, id: u64, column: &str, value: impl Into<Value>) {
        self.table().rows.get_mut(&id).unwrap().insert(column.to_owned(), value.into());
    }

    pub fn delete(&self, id: u64) {
        self.table().rows.remove(&id).unwrap();
    }

    pub fn cell(&self, id: u64, column: &str) -> Value {
        self.table().rows[&id][column].clone()
    }

    #[track_caller]
    pub fn wait_for_cell(&self, id: u64, column: &str, value: impl Into<Value>) {
        let value = value.into();
        wait_until(&format!("row {id} to have {column} {value}"), || self.cell(id, column) == value);
    }

    /// Waits until the table as it is now has been read, and acted on. One pass may read it twice.
    #[track_caller]
    pub fn wait_for_a_whole_pass(&self) {
        let before = self.table().readings;
        wait_until("NocoDB to be read", || self.table().readings >= before + 3);
    }
}

impl Drop for Nocodb {
    fn drop(&mut self) {
        self.table = Arc::default();
        // Wakes the listener, so that it sees the end.
        let _ = TcpStream::connect(self.addr);
    }
}

/// A time as a DateTime column spells it.
pub fn date_cell(time: jiff::Timestamp) -> String {
    time.strftime("%F %T+00:00").to_string()
}

fn serve(mut socket: TcpStream, table: &Mutex<Table>) -> Option<()> {
    let mut reader = BufReader::new(&socket);
    let mut lines = reader.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
    let request = lines.next()?.replace(" HTTP/1.1", "");
    let header =
        |line: String| line.split_once(": ").map(|(name, value)| (name.to_lowercase(), value.to_owned()));
    let headers: HashMap<_, _> = lines.filter_map(header).collect();
    let mut body = vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
    reader.read_exact(&mut body).ok()?;

    let mut table = table.lock();
    let (status, reply) = table.answer(&request, headers.get("xc-token"), &body);
    let (mut reply, mut head) = (reply.to_string(), format!("HTTP/1.1 {status} -\r\nConnection: close"));
    let mut missing = 0;
    match table.fault {
        Some(Fault::HangUp) => return None,
        Some(Fault::CutShort) => missing = reply.len() / 2,
        Some(Fault::LoginPage) => reply = "<html>Please sign in</html>".to_owned(),
        Some(Fault::Redirect(addr)) => head = format!("HTTP/1.1 302 -\r\nLocation: http://{addr}{V2_PATH}"),
        _ => {}
    }
    drop(table);
    let whole = format!("{head}\r\nContent-Length: {}\r\n\r\n{reply}", reply.len());
    socket.write_all(&whole.as_bytes()[..whole.len() - missing]).ok()
}

fn error(status: u16, code: &str, message: String) -> (u16, Value) {
    (status, json!({"error": code, "message": message}))
}

impl Table {
    fn answer(&mut self, request: &str, token: Option<&String>, body: &[u8]) -> (u16, Value) {
        self.requests.push(request.to_owned());
        let (method, target) = request.split_once(' ').unwrap();
        let url = url::Url::parse(&format!("http://any{target}")).unwrap();
        let number = |key| url.query_pairs().find(|pair| pair.0 == key).map(|pair| pair.1.parse().unwrap());
        let api = if url.path() == V3_PATH { Api::V3 } else { Api::V2 };
        let size = number(if api == Api::V2 { "limit" } else { "pageSize" }).unwrap_or(25).min(self.page_cap);
        let offset = number("offset").or(number("page").map(|page: usize| (page - 1) * size)).unwrap_or(0);
        let is_first = method == "GET" && offset == 0;
        self.readings += usize::from(is_first);
        if let Some((_, id)) = self.deleted_midway.take_if(|(when, _)| *when == method && !is_first) {
            self.rows.remove(&id);
        }
        match self.fault {
            Some(Fault::Status(status)) => (status, json!({"msg": "Not now"})),
            Some(Fault::LaterPages) if offset > 0 => (500, json!({"msg": "Something went wrong"})),
            _ if token.is_none_or(|token| token != Nocodb::TOKEN) => {
                error(401, "ERR_AUTHENTICATION_REQUIRED", "The token is not valid".into())
            }
            _ if ![V2_PATH, V3_PATH].contains(&url.path()) => {
                error(404, "ERR_TABLE_NOT_FOUND", "No such table".into())
            }
            _ if method == "PATCH" => self.patch(api, serde_json::from_slice(body).unwrap()),
            _ if offset > 0 && offset >= self.rows.len() => {
                error(422, "ERR_INVALID_OFFSET_VALUE", format!("{offset} is past the end"))
            }
            _ => (200, self.page(api, offset, size)),
        }
    }

    fn page(&self, api: Api, offset: usize, size: usize) -> Value {
        let rows = self.rows.iter().skip(offset).take(size).map(|(id, cells)| {
            let mut cells = if self.fault == Some(Fault::NoCells) { Map::new() } else { cells.clone() };
            if api == Api::V3 {
                return json!({"id": id, "fields": cells});
            }
            cells.insert("Id".into(), (*id).into());
            cells.into()
        });
        let (rows, is_last): (Vec<_>, _) = (rows.collect(), offset + size >= self.rows.len());
        if api == Api::V2 {
            let is_last = is_last && offset.is_multiple_of(size);
            let info = json!({"totalRows": self.rows.len(), "pageSize": size, "isLastPage": is_last});
            return json!({"list": rows, "pageInfo": info});
        }
        let mut page = json!({"records": rows, "nestedNext": null});
        if !is_last {
            // Behind a proxy, NocoDB names an address that its clients cannot reach.
            page["next"] = format!("http://127.0.0.1:0{V3_PATH}?page={}", offset / size + 2).into();
        }
        page
    }

    fn patch(&mut self, api: Api, changes: Vec<Value>) -> (u16, Value) {
        if api == Api::V3 && changes.len() > 10 {
            return error(422, "ERR_MAX_PAYLOAD_LIMIT_EXCEEDED", "At most 10 records".into());
        }
        let id = |change: &Value| change[if api == Api::V2 { "Id" } else { "id" }].as_u64().unwrap();
        if let Some(gone) = changes.iter().map(id).find(|id| !self.rows.contains_key(id)) {
            return error(404, "ERR_RECORD_NOT_FOUND", format!("No record {gone}"));
        }
        for change in &changes {
            let cells = if api == Api::V2 { change } else { &change["fields"] };
            for (column, cell) in self.rows.get_mut(&id(change)).unwrap() {
                *cell = cells.get(column).unwrap_or(cell).clone();
            }
        }
        (200, json!([]))
    }
}
