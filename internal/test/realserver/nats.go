package realserver

import (
	"os"
	"strconv"
)

// NATS starts a server with that config. Its JetStream, if it has one, should store in ".".
func NATS(program, config string) (*Server, error) {
	s, err := newServer()
	if err != nil {
		return nil, err
	}
	s.command = []string{program, "-c", "nats.conf", "-a", "127.0.0.1", "-p", strconv.Itoa(s.port)}
	return s.launch(os.WriteFile(s.path("nats.conf"), []byte(config), 0o600))
}
