"""Small archives on this machine's loopback, which misbehave as they are told."""

import socket
import socketserver
import threading
from collections import defaultdict
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler
from time import monotonic

LOGIN_PAGE = b"<!DOCTYPE html>\n<html><body><form>Sign in</form></body></html>\n"


class Archive(socketserver.ThreadingTCPServer):
    """Serves `files` by name. `faults[name]` lists what the next requests get instead."""

    daemon_threads = True

    def __init__(self, handler, files):
        super().__init__(("127.0.0.1", 0), handler)
        self.files, self.faults, self.port = files, defaultdict(list), self.server_address[1]
        #: Each request's name, time and login.
        self.requests, self.stalling, self.closing = [], threading.Event(), threading.Event()
        self.login = self.redirect = None

    def fault_for(self, name, login):
        self.requests.append((name, monotonic(), login))
        return self.faults[name].pop(0) if self.faults[name] else None

    def stall(self):
        self.stalling.set()
        self.closing.wait(30)

    def handle_error(self, request, client_address):
        """Clients hang up on a server that misbehaves."""


class Http(BaseHTTPRequestHandler):
    def log_message(self, *arguments):
        pass

    def answer(self, status, body=b"", **headers):
        self.send_response(status)
        for name, value in headers.items():
            self.send_header(name.replace("_", "-"), str(value))
        self.end_headers()
        self.wfile.write(body)

    def do_GET(self):
        server, name = self.server, self.path.rpartition("/")[2].partition("?")[0]
        fault = server.fault_for(name, self.headers["Authorization"])
        if server.login and self.headers["Authorization"] != server.login:
            return self.answer(401)
        if server.redirect:
            return self.answer(302, Location=f"{server.redirect}/{name}?token=TOKEN")
        if name not in server.files:
            return self.answer(404)
        data = server.files[name]
        half = data[: len(data) // 2]
        if isinstance(fault, int):
            self.answer(fault)
        elif fault == "wait":
            self.answer(429, Retry_After=1)
        elif fault == "login page":
            self.answer(200, LOGIN_PAGE, Content_Length=len(LOGIN_PAGE))
        elif fault == "cut without length":
            self.answer(200, half)
        elif fault == "cut with its length":
            self.answer(200, half, Content_Length=len(half))
        elif fault == "declared gzip":
            self.answer(200, data, Content_Length=len(data), Content_Encoding="gzip")
        else:
            self.answer(200, half if fault else data, Content_Length=len(data))
        if fault == "stall":
            server.stall()


class Ftp(socketserver.StreamRequestHandler):
    disable_nagle_algorithm = True

    def say(self, text):
        self.wfile.write(f"{text}\r\n".encode())

    def handle(self):
        self.say("220 ready")
        for line in self.rfile:
            verb, _, argument = line.decode().strip().partition(" ")
            name = argument.rpartition("/")[2]
            if verb == "USER":
                self.user = argument
                self.say("331 password")
            elif verb == "PASS":
                known = self.server.login in (None, (self.user, argument))
                self.say("230 welcome" if known else f"530 {argument} is wrong")
            elif verb == "PASV":
                self.passive = socket.create_server(("127.0.0.1", 0))
                high, low = divmod(self.passive.getsockname()[1], 256)
                self.say(f"227 passive (127,0,0,1,{high},{low})")
            elif verb == "RETR":
                with self.passive:
                    self.send_file(name)
            elif verb == "SIZE":
                data = self.server.files.get(name)
                self.say(f"213 {len(data)}" if data else "550 no such file")
            else:
                self.say("200 done")

    def send_file(self, name):
        fault = self.server.fault_for(name, self.user)
        if name not in self.server.files or isinstance(fault, int):
            return self.say(f"{fault or 550} not now")
        data = self.server.files[name]
        self.say("150 sending")
        with self.passive.accept()[0] as connection, suppress(OSError):
            connection.sendall(data[: len(data) // 2] if fault else data)
            if fault == "stall":
                self.server.stall()
        self.say("226 sent")


@contextmanager
def serving(handler, files, tls=None):
    with Archive(handler, files) as server:
        if tls:
            server.socket = tls.wrap_socket(server.socket, server_side=True)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        try:
            yield server
        finally:
            server.closing.set()
            server.shutdown()
