package irclog

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"
	"unicode/utf8"

	"github.com/jackc/pgx/v5"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func open(t *testing.T, path string) *Store {
	s := testenv.Must(Open(path, health.NewBoard(slog.New(slog.DiscardHandler), redact.New())))
	t.Cleanup(func() { testenv.OK(t, s.Close()) })
	return s
}

func newStore(t *testing.T) *Store { return open(t, filepath.Join(t.TempDir(), "db")) }

// killed returns the store that the next start would find if the process were killed now.
func killed(t *testing.T, s *Store) *Store {
	testenv.OK(t, s.Flush())
	path := filepath.Join(t.TempDir(), "db")
	testenv.OK(t, os.WriteFile(path, testenv.Must(os.ReadFile(s.db.Path())), 0o600))
	return open(t, path)
}

func line(text string) Entry {
	return Entry{At: time.Now(), Network: "net", Channel: "#a", Nick: "ann", Type: "PRIVMSG", Text: text}
}

func texts(entries []Entry, err error) string {
	var list []string
	for _, e := range testenv.Must(entries, err) {
		list = append(list, e.Text)
	}
	return strings.Join(list, ",")
}

var day = time.Date(2020, 1, 1, 0, 0, 0, 0, time.UTC)

func addSamples(t *testing.T, s *Store) {
	for i, e := range []Entry{
		line("One"), line("100% 'o_e'"), line("nul\x00"),
		{Channel: "#B", Nick: "Bo", Type: "PART", Text: "gone"}, {Type: Event, Text: AllDead},
	} {
		e.At = day.Add(time.Duration(i) * time.Hour)
		s.Append(e)
		testenv.OK(t, s.Flush())
	}
}

// checkSearches holds the store and PostgreSQL to the same answers.
func checkSearches(t *testing.T, search func(Query) ([]Entry, error)) {
	tokyo := day.In(time.FixedZone("", 9*3600))
	for want, q := range map[string]Query{
		"One,gone":             {Text: "oNE", Limit: 9},
		"100% 'o_e'":           {Text: "% 'o_e", Limit: 9},
		"":                     {Text: "o%e", Limit: 9},
		"gone":                 {Channel: "#b", Nick: "bO", Limit: 9},
		"nul\ufffd":            {Network: "NET", Limit: 1},
		"100% 'o_e',nul\ufffd": {Since: tokyo.Add(time.Hour), Until: tokyo.Add(3 * time.Hour), Limit: 9},
		AllDead:                {Events: true, Limit: 9},
	} {
		if got := texts(search(q)); got != want {
			t.Errorf("%+v finds %q, want %q", q, got, want)
		}
	}
}

func TestSearchingAStore(t *testing.T) {
	s := newStore(t)
	addSamples(t, s)
	for range 3 * scanStep / maxText { // so that a search takes several steps
		s.Append(Entry{At: day.Add(-time.Hour), Type: "NOTICE", Text: strings.Repeat("x", maxText)})
	}
	testenv.OK(t, s.Flush())
	checkSearches(t, func(q Query) ([]Entry, error) { return s.Search(t.Context(), q) })
}

func TestALineIsOnDiskWithin100ms(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newStore(t)
		s.Append(line("a"))
		synctest.Wait()
		s.Append(line("b"))
		time.Sleep(100 * time.Millisecond)
		if got := texts(s.Search(t.Context(), Query{Limit: 9})); got != "a,b" {
			t.Errorf("it has %q", got)
		}
	})
}

func TestOldLinesGoUnlessTheyAreSpooled(t *testing.T) {
	for spool, want := range map[bool]string{false: "new", true: "old,new"} {
		synctest.Test(t, func(t *testing.T) {
			s := newStore(t)
			s.SetLimits(Limits{Age: time.Hour, Spool: spool})
			for _, text := range []string{"old", "new"} {
				s.Append(line(text))
				time.Sleep(40 * time.Minute)
			}
			if got := texts(s.Search(t.Context(), Query{Limit: 9})); got != want {
				t.Errorf("it has %q, want %q", got, want)
			}
		})
	}
}

func TestAFullSpoolSaysWhatItLost(t *testing.T) {
	s := newStore(t)
	s.SetLimits(Limits{Size: 2500, Spool: true})
	for i := range 3 {
		s.Append(line(fmt.Sprint(i, strings.Repeat(" ", 1000))))
		testenv.OK(t, s.Flush())
	}
	kept, events := texts(s.Search(t.Context(), Query{Limit: 9})), texts(s.Search(t.Context(),
		Query{Events: true, Limit: 9}))
	if strings.ReplaceAll(kept, " ", "") != "1,2" ||
		events != Dropped+"1 from a full spool" || len(s.board.List()) != 1 {
		t.Errorf("it has %.20q and %q", kept, events)
	}
}

func TestAKilledProcessLeavesAGapOnRecord(t *testing.T) {
	s := newStore(t)
	for _, e := range [][2]string{{"#a", Joined}, {"#b", Joined}, {"#b", Kicked}} {
		s.Append(Entry{At: time.Now(), Network: "net", Channel: e[0], Type: Event, Text: e[1]})
	}
	s = killed(t, killed(t, s))
	const want = "JOINED,JOINED,KICKED,DISCONNECTED,PROCESS-TERMINATED"
	if got := texts(s.Search(t.Context(), Query{Events: true, Limit: 9})); got != want {
		t.Error(got)
	}
}

func FuzzBatches(f *testing.F) {
	f.Add([]byte(newBatch(runID{}, day, line("x").appendTo(nil))))
	f.Add([]byte(strings.Repeat("é\x00\xff", 200)))
	f.Fuzz(func(t *testing.T, raw []byte) {
		list, _ := batch(raw).entries(nil)
		for _, e := range append(list, Entry{Nick: string(raw), Text: string(raw)}) {
			stored := e.appendTo(nil)
			again, err := newBatch(runID{}, day, stored).entries(nil)
			if err != nil || len(again) != 1 || !slices.Equal(again[0].appendTo(nil), stored) {
				t.Fatalf("%+v comes back as %+v: %v", e, again, err)
			}
			if both := again[0].Nick + again[0].Text; !utf8.ValidString(both) ||
				strings.Contains(both, "\x00") || len(again[0].Nick) > maxName {
				t.Fatalf("PostgreSQL would refuse %+v", again[0])
			}
		}
	})
}

func TestPostgres(t *testing.T) {
	_, url := startPostgres(t)
	s := newStore(t)
	addSamples(t, s)
	before := killed(t, s) // as if after PostgreSQL's commit, and before the spool's
	testenv.OK(t, s.Drain(t.Context(), url))
	testenv.OK(t, before.Drain(t.Context(), url))
	checkSearches(t, func(q Query) ([]Entry, error) { return SearchPostgres(t.Context(), url, q) })

	// Both now give their next batch the same number.
	for _, store := range []*Store{s, before} {
		store.Append(line("later"))
		testenv.OK(t, store.Drain(t.Context(), url))
		if left := texts(store.Search(t.Context(), Query{Limit: 9})); left != "" {
			t.Errorf("%q is still in the spool", left)
		}
	}
	conn := testenv.Must(pgx.Connect(t.Context(), url))
	for query, want := range map[string]string{
		`select count(*) from irclog where message = 'later'`: "2",
		`select concat_ws(' ', id, target, message, host, source, "user", networkname, ` +
			`irc_message_type, received_at) from irclog ` +
			`order by id limit 1`: "1 #a One ann net PRIVMSG 2020-01-01 00:00:00",
		`select concat(id, channel is null, message, nick, networkname, received_at) ` +
			`from fleetlog`: "1tARMADA-ALL-DEAD2020-01-01 04:00:00",
		`select count(*) from pg_indexes where tablename = 'fleetlog'`: "5",
	} {
		var got string
		if err := conn.QueryRow(t.Context(), "select ("+query+")::text").Scan(&got); err != nil || got != want {
			t.Errorf("%s gives %q (%v), want %q", query, got, err, want)
		}
	}
}
