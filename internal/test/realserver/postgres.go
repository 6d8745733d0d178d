package realserver

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"syscall"

	"github.com/jackc/pgx/v5"
)

// FindPostgres returns the folder of PostgreSQL's programs, which Debian keeps off the PATH.
func FindPostgres() (string, error) {
	found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb") // the pattern is valid
	if path, err := exec.LookPath("initdb"); err == nil {
		found = append(found, path)
	}
	if len(found) == 0 {
		return "", errors.New("the PostgreSQL server is not installed")
	}
	return filepath.Dir(found[len(found)-1]), nil
}

// Postgres starts an empty database, whose time zone is not UTC, and returns its URL.
func Postgres(programs string) (_ *Server, url string, err error) {
	s, err := newServer()
	if err != nil {
		return nil, "", err
	}
	url = fmt.Sprintf("postgres://bwaa:not-for-the-logs@%s/postgres?sslmode=disable", s.Addr)
	s.stop = syscall.SIGQUIT // as in a crash, but it takes its children along
	s.command = []string{filepath.Join(programs, "postgres"), "-D", s.path("data"), "-h",
		"127.0.0.1", "-p", strconv.Itoa(s.port),
		"-c", "unix_socket_directories=", "-c", "timezone=Asia/Tokyo"}
	s.ready = func(ctx context.Context) error {
		conn, err := pgx.Connect(ctx, url)
		if err != nil {
			return err
		}
		return conn.Close(ctx)
	}
	s, err = s.launch(s.initDB(filepath.Join(programs, "initdb")))
	return s, url, err
}

// leaveRoot has the server run as nobody, since PostgreSQL and PgBouncer refuse root.
func (s *Server) leaveRoot() error {
	if os.Geteuid() != 0 {
		return nil
	}
	nobody, err := user.Lookup("nobody")
	if err != nil {
		return err
	}
	uid, uidErr := strconv.Atoi(nobody.Uid)
	gid, gidErr := strconv.Atoi(nobody.Gid)
	s.user = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}
	return errors.Join(uidErr, gidErr, os.Chown(s.dir, uid, gid))
}

func (s *Server) initDB(program string) error {
	if err := s.leaveRoot(); err != nil {
		return err
	}
	cmd := exec.Command(program, "-D", s.path("data"), "--username=bwaa", "--auth=trust",
		"--encoding=UTF8", "--no-locale", "--no-sync")
	cmd.Dir, cmd.SysProcAttr = s.dir, &syscall.SysProcAttr{Credential: s.user}
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, out)
	}
	return nil
}
