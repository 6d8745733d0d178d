package logging

import (
	"bytes"
	"io"
	"strings"
	"testing"
	"testing/synctest"

	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestEveryLineIsWrittenOrCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unread, pipe := io.Pipe()
		q := NewQueue(pipe)
		log := New(Options{Redact: redact.New()}, q)
		const lines = 1000
		for range lines {
			log.Info(strings.Repeat("x", 1000))
		}
		var got bytes.Buffer
		go func() { _, _ = io.Copy(&got, unread) }()
		synctest.Wait()
		log.Info("the reader is back")
		testenv.OK(t, q.Close())
		testenv.OK(t, pipe.Close())
		synctest.Wait()
		written, dropped := strings.Count(got.String(), "x\n"), Dropped(log)
		if dropped == 0 || written+dropped != lines || !strings.HasSuffix(got.String(), "the reader is back\n") {
			t.Errorf("of %d lines, %d were written and %d dropped", lines, written, dropped)
		}
	})
}

func TestABlockedQueueClosesAndCountsWhatIsRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		unread, pipe := io.Pipe()
		q := NewQueue(pipe)
		_, _ = io.WriteString(q, "one\n")
		_, _ = io.WriteString(q, "two\n")
		testenv.OK(t, q.Close())
		testenv.OK(t, unread.Close())
		synctest.Wait()
		if q.Dropped() != 2 {
			t.Errorf("%d lines count as dropped", q.Dropped())
		}
	})
}
