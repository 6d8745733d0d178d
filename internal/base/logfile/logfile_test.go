package logfile

import (
	"context"
	"fmt"
	"io"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestALogIsBoundedAndCanBeFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		dir := t.TempDir()
		var followed, written strings.Builder
		ctx, stop := context.WithCancel(t.Context())
		done := make(chan error)
		go func() { done <- Print(ctx, &followed, dir+"/log", true) }()
		log, start := Create(dir+"/log"), time.Now()
		for i := 0; written.Len() < 5*MaxSize; i++ {
			line := fmt.Sprintln(i, strings.Repeat("x", 100_000))
			written.WriteString(line)
			testenv.Must(log.Write([]byte(line)))
		}
		if took := time.Since(start); took < time.Second {
			t.Errorf("20 MiB were taken in %v", took)
		}
		time.Sleep(time.Second)
		stop()
		if err := <-done; err != nil || followed.String() != written.String() {
			t.Errorf("%d of %d bytes were followed: %v", followed.Len(), written.Len(), err)
		}
		var kept strings.Builder
		testenv.OK(t, Print(t.Context(), &kept, dir+"/log", false))
		if len(testenv.Must(os.ReadDir(dir))) != 2 || kept.Len() > 2*MaxSize || kept.Len() < MaxSize ||
			!strings.HasSuffix(written.String(), kept.String()) {
			t.Errorf("%d bytes are kept", kept.Len())
		}
		testenv.OK(t, log.Close())
	})
}

func TestDiscardIsAsSlowAsALog(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		timeOf := func(w io.Writer) time.Duration {
			start := time.Now()
			testenv.Must(w.Write(make([]byte, MaxSize)))
			return time.Since(start)
		}
		log := Create(t.TempDir() + "/log")
		defer log.Close()
		if kept, dropped := timeOf(log), timeOf(Discard()); kept == 0 || dropped != kept {
			t.Errorf("a log took %v, and Discard %v", kept, dropped)
		}
	})
}
