package realserver

import (
	"errors"
	"fmt"
	"os"
	"strings"
)

// pgBouncerConfig has all clients take turns on one connection, as they may in any pool.
const pgBouncerConfig = `[databases]
* = host=127.0.0.1 port=%d
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = trust
auth_file = users
pool_mode = transaction
default_pool_size = 1
`

// PgBouncer starts a pool in transaction mode before a server from Postgres, and returns url by way of it.
func PgBouncer(program string, database *Server, url string) (_ *Server, pooled string, err error) {
	s, err := newServer()
	if err != nil {
		return nil, "", err
	}
	s.command = []string{program, "pgbouncer.ini"}
	pooled = strings.Replace(url, database.Addr, s.Addr, 1)
	s, err = s.launch(errors.Join(
		s.leaveRoot(),
		s.writeAsUser("pgbouncer.ini", fmt.Sprintf(pgBouncerConfig, database.port, s.port)),
		s.writeAsUser("users", `"bwaa" ""`+"\n"),
	))
	return s, pooled, err
}

func (s *Server) writeAsUser(name, text string) error {
	if err := os.WriteFile(s.path(name), []byte(text), 0o600); err != nil || s.user == nil {
		return err
	}
	return os.Chown(s.path(name), int(s.user.Uid), int(s.user.Gid))
}
