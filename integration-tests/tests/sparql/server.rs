//! A loopback HTTP server that stands for another site, and remembers what it was asked.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::support::PATIENCE;

pub struct Server {
    /// `http://127.0.0.1:PORT`.
    pub url: String,
    address: SocketAddr,
    paths: Arc<Mutex<Vec<String>>>,
    is_stopped: Arc<AtomicBool>,
}

impl Server {
    /// `answer` gets the path and the connection, and gives the whole reply.
    pub fn new(answer: impl Fn(&str, &mut TcpStream) -> String + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let address = listener.local_addr().unwrap();
        let (paths, is_stopped) = (Arc::<Mutex<Vec<_>>>::default(), Arc::<AtomicBool>::default());
        let (seen, stop, answer) = (paths.clone(), is_stopped.clone(), Arc::new(answer));
        thread::spawn(move || {
            for socket in listener.incoming().take_while(|_| !stop.load(Ordering::SeqCst)) {
                let (mut socket, seen, answer) = (socket.unwrap(), seen.clone(), answer.clone());
                thread::spawn(move || {
                    socket.set_read_timeout(Some(PATIENCE)).unwrap();
                    let path = read_request(&mut socket);
                    seen.lock().unwrap().push(path.clone());
                    let reply = answer(&path, &mut socket);
                    let _ = socket.write_all(reply.as_bytes());
                });
            }
        });
        Self { url: format!("http://{address}"), address, paths, is_stopped }
    }

    /// Gives every request the same reply.
    pub fn always(content_type: &str, body: &str) -> Self {
        let reply = ok(content_type, body);
        Self::new(move |_, _| reply.clone())
    }

    pub fn paths(&self) -> Vec<String> {
        self.paths.lock().unwrap().clone()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.is_stopped.store(true, Ordering::SeqCst);
        let _ = TcpStream::connect(self.address);
    }
}

/// Returns the path.
pub fn read_request(socket: impl Read) -> String {
    let mut reader = BufReader::new(socket);
    let lines = (&mut reader).lines().map_while(Result::ok);
    let head = Vec::from_iter(lines.take_while(|line| !line.is_empty()));
    let length = head.iter().find_map(|line| {
        line.to_ascii_lowercase().strip_prefix("content-length: ")?.parse::<usize>().ok()
    });
    reader.read_exact(&mut vec![0; length.unwrap_or(0)]).unwrap();
    head.first().and_then(|line| line.split(' ').nth(1)).unwrap_or_default().to_owned()
}

pub fn reply(status: u16, header: &str, body: &str) -> String {
    let length = body.len();
    format!("HTTP/1.1 {status} X\r\n{header}\r\nContent-Length: {length}\r\n\r\n{body}")
}

pub fn ok(content_type: &str, body: &str) -> String {
    reply(200, &format!("Content-Type: {content_type}"), body)
}

pub fn redirect(location: &str) -> String {
    reply(302, &format!("Location: {location}"), "")
}

/// The answer of an endpoint, with the variable `x`.
pub fn solutions(bindings: &str) -> String {
    let body = format!(r#"{{"head":{{"vars":["x"]}},"results":{{"bindings":[{bindings}]}}}}"#);
    ok("application/sparql-results+json", &body)
}
