package replay_test

import (
	"net/http"
	"regexp"
	"testing"

	"github.com/bwaa-net/bwaa/internal/host/evidence/replay"
)

func TestAnUnexpectedBodyIsAFailure(t *testing.T) {
	requests := []replay.Request{{Method: http.MethodGet, Target: "/", Check: true, Expect: regexp.MustCompile("ok")}}
	for body, want := range map[string]int{"all ok": 0, "starting": 3} {
		if failed, _ := replay.Failures(t.Context(), requests, serve(t, answer(body)).Port, 3, 0); failed != want {
			t.Errorf("%q failed %d times, want %d", body, failed, want)
		}
	}
}
