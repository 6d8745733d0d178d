package irclog

import (
	"fmt"
	"regexp"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"golang.org/x/sync/errgroup"

	"github.com/bwaa-net/bwaa/internal/test/realserver"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func startPostgres(t *testing.T) (*realserver.Server, string) {
	testenv.Slow(t, "it starts a real PostgreSQL")
	programs, err := realserver.FindPostgres()
	testenv.Need(t, err)
	server, url, err := realserver.Postgres(programs)
	testenv.OK(t, err)
	t.Cleanup(func() { testenv.OK(t, server.Close()) })
	return server, url
}

func TestBehindPgBouncer(t *testing.T) {
	program := testenv.Program(t, "pgbouncer")
	server, direct := startPostgres(t)
	pool, url, err := realserver.PgBouncer(program, server, direct)
	testenv.OK(t, err)
	defer pool.Close()
	const nodes = 4
	var shipping errgroup.Group
	for range nodes { // they also create the tables together
		s := newStore(t)
		s.Append(Entry{At: day.AddDate(-1, 0, 0), Channel: "#old", Type: "NOTICE", Text: "early"})
		shipping.Go(func() error { return s.Drain(t.Context(), url) })
	}
	testenv.OK(t, shipping.Wait())
	s := newStore(t)
	addSamples(t, s)
	testenv.OK(t, s.Drain(t.Context(), url))
	checkSearches(t, func(q Query) ([]Entry, error) { return SearchPostgres(t.Context(), url, q) })
	if got := testenv.Must(SearchPostgres(t.Context(), url, Query{Text: "early", Limit: 9})); len(got) != nodes {
		t.Errorf("%d nodes stored %d lines", nodes, len(got))
	}
}

func TestARoleThatLacksARightIsToldWhatToRun(t *testing.T) {
	_, url := startPostgres(t)
	admin := testenv.Must(pgx.Connect(t.Context(), url))
	testenv.Must(admin.Exec(t.Context(), `create role "irc-Logs" login`))
	statements := regexp.MustCompile(`(GRANT|ALTER) .*;`)
	for i, c := range []struct{ name, setUp, want string }{
		{"no CREATE", `revoke create on schema public from public`, `GRANT CREATE ON SCHEMA public TO "irc-Logs";`},
		{"no USAGE", `revoke all on schema public from public`, `GRANT USAGE, CREATE ON SCHEMA public`},
		{"another schema", `create schema "irc-Logs"; grant usage on schema "irc-Logs" to public`, `SCHEMA "irc-Logs"`},
		{"another role's tables", schema, `GRANT SELECT, INSERT`},
		{"an older log", schema + `drop table bwaa_shipped_v1`, `ALTER TABLE irclog OWNER TO "irc-Logs";`},
	} {
		t.Run(c.name, func(t *testing.T) {
			database := fmt.Sprint("logs", i)
			testenv.Must(admin.Exec(t.Context(), "create database "+database))
			url := strings.Replace(url, "/postgres?", "/"+database+"?", 1)
			owner := testenv.Must(pgx.Connect(t.Context(), url))
			testenv.Must(owner.Exec(t.Context(), c.setUp))
			url = strings.Replace(url, "//bwaa:", "//irc-Logs:", 1)
			s := newStore(t)
			addSamples(t, s)
			_, searchErr := SearchPostgres(t.Context(), url, Query{Limit: 1})
			err := s.Drain(t.Context(), url)
			for _, err := range []error{err, searchErr} {
				if text := fmt.Sprint(err); !strings.Contains(text, c.want) || !strings.Contains(text, database) {
					t.Fatalf("got %q, want %q", text, c.want)
				}
			}
			testenv.Must(owner.Exec(t.Context(), statements.FindString(err.Error())))
			testenv.OK(t, s.Drain(t.Context(), url))
			checkSearches(t, func(q Query) ([]Entry, error) { return SearchPostgres(t.Context(), url, q) })
		})
	}
}
