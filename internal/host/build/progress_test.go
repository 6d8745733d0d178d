package build

import (
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"
)

func TestALongBuildShowsItsLastLines(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var log strings.Builder
		logger := slog.New(slog.NewTextHandler(&log, nil))
		startProgress(logger).end(nil)
		if log.Len() > 0 {
			t.Errorf("a quick build logs %s", &log)
		}
		p := startProgress(logger)
		fmt.Fprint(p, strings.Repeat("old\n", 5000), "one\n\n50%\r90%")
		time.Sleep(time.Minute)
		fmt.Fprint(p, "\nerror\n")
		p.end(errors.New("failed"))
		for text, times := range map[string]int{
			"still building": 4, `after=3s output="one | 50% | 90%"`: 1, `after=1m0s output="50% | 90% | error"`: 1,
		} {
			if strings.Count(log.String(), text) != times {
				t.Errorf("want %q %d times in\n%s", text, times, &log)
			}
		}
	})
}
