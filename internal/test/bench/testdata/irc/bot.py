"""An IRC bot that answers !ping, and reconnects for ever."""
import logging
import os
import random
import socket
import time

logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
log = logging.getLogger("bot")

HOST, PORT = os.environ["IRC_SERVER"].split(":")
NICK = f"ping{random.randrange(10000)}"


def converse(sock):
    def send(line):
        sock.sendall(f"{line}\r\n".encode())

    send(f"NICK {NICK}")
    send(f"USER {NICK} 0 * :A bot")
    for line in sock.makefile(encoding="utf-8"):
        words = line.split()
        if words[0] == "PING":
            send(f"PONG {words[1]}")
        elif words[1] == "001":
            log.info("connected as %s", NICK)
            send("JOIN #bots")
        elif words[1:] == ["PRIVMSG", "#bots", ":!ping"]:
            send("PRIVMSG #bots :pong")


while True:
    try:
        with socket.socket() as sock:
            sock.connect((HOST, int(PORT)))
            converse(sock)
    except Exception as err:
        log.error("could not connect: %s", err)
    time.sleep(3)
