package bwaadcast

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

// A wire records what it is handed, and fails on the channels that are down.
type wire struct {
	down    []Channel
	batches []Batch
}

func (*wire) Delay(Batch) time.Duration { return 0 }

func (w *wire) Send(_ context.Context, b Batch) error {
	if w.batches = append(w.batches, b); slices.Contains(w.down, b.Channel) {
		return errors.New("the reply was lost")
	}
	return nil
}

func (w *wire) texts() (list []string) {
	for _, b := range w.batches {
		text := string(b.Channel)
		for _, p := range b.Posts {
			text += " " + p.Text
		}
		list = append(list, text)
	}
	return list
}

// flush runs an outbox until it has nothing more to do at once.
func flush(t *testing.T, o *Outbox, w *wire) {
	ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
	defer cancel()
	o.Run(ctx, w, health.NewBoard(slog.New(slog.DiscardHandler), redact.New()))
}

func add(o *Outbox, c Channel, text string) <-chan struct{} {
	return testenv.Must(o.Add(Post{Channel: c, Text: text}))
}

func TestPostsAreFoldedInOrderAndSurviveARestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "db")
		o := testenv.Must(Open(path))
		add(o, Behavior, "b1")
		add(o, Rank, "r1")
		add(o, Behavior, "b2")
		sent := add(o, Trials, "t1")
		first := &wire{down: []Channel{Rank}}
		flush(t, o, first)
		<-sent
		if want := []string{"TRIALS t1", "RANK r1", "BEHAVIOR b1 b2"}; !slices.Equal(first.texts(), want) {
			t.Errorf("sent %q, want %q", first.texts(), want)
		}
		add(o, Rank, "r2")
		testenv.OK(t, o.Close())

		o = testenv.Must(Open(path))
		defer o.Close()
		second := &wire{}
		flush(t, o, second)
		if want := []string{"RANK r1", "RANK r2"}; !slices.Equal(second.texts(), want) {
			t.Fatalf("sent %q, want %q", second.texts(), want)
		}
		if again := second.batches[0]; again.ID != first.batches[1].ID ||
			again.Tried.IsZero() || !second.batches[1].Tried.IsZero() {
			t.Errorf("a batch in doubt must come again as it was: %+v", again)
		}
	})
}

func TestAFullOutboxDropsBehaviorFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		path := filepath.Join(t.TempDir(), "db")
		o := testenv.Must(Open(path))
		o.limit = 4
		for i, c := range []Channel{Trials, Behavior, Behavior, Rank, Trials, Behavior, Trials} {
			add(o, c, fmt.Sprint(i))
		}
		testenv.OK(t, o.Close())
		o = testenv.Must(Open(path))
		defer o.Close()
		w := &wire{}
		flush(t, o, w)
		if _, dropped := o.Stats(); dropped != 3 || !slices.Equal(w.texts(), []string{"TRIALS 0 4 6", "RANK 3"}) {
			t.Errorf("it dropped %d and sent %q", dropped, w.texts())
		}
	})
}

func TestSizes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		o := testenv.Must(Open(filepath.Join(t.TempDir(), "db")))
		defer o.Close()
		if _, err := o.Add(Post{Channel: Rank, Text: strings.Repeat("x", maxPostBytes)}); err == nil {
			t.Error("an oversize post was taken")
		}
		for range 10 {
			add(o, Rank, strings.Repeat("x", 7000))
		}
		w := &wire{}
		if flush(t, o, w); len(w.batches) != 3 {
			t.Errorf("70 KB went in %d batches", len(w.batches))
		}
	})
}
