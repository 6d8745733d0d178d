package logscan

import (
	"fmt"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/host/evidence/judge"
)

func scan(lines ...string) map[string]judge.ErrorLine {
	var t Tally
	_, _ = io.WriteString(&t, strings.Join(lines, "\n")+"\n")
	return t.Lines(time.Now())
}

func TestErrorLinesAreFound(t *testing.T) {
	long := strings.Repeat("x", 2*maxLine)
	for text, want := range map[string]string{
		// Node
		"TypeError: x is not a function\n    at f (/app/error.js:1:2)": "TypeError: x is not a function",
		"Error [ERR_MODULE_NOT_FOUND]: Cannot find package 'x'":        "Error [ERR_MODULE",
		"12:00:01 Error: no such table":                                "Error: no such table",
		"Error: DEBUG must be set":                                     "Error: DEBUG must be set",
		"\x1b[31merror\x1b[39m: undefined variable\r":                  "error: undefined variable",
		"[Mon Jan 05 2026 10:00:00 GMT+0000] ERROR Unable to load /a":  "ERROR Unable to load",
		"GET /items failed: socket hang up":                            "/items failed: socket hang up",
		// Python
		"Traceback (most recent call last):\n  File \"a.py\"\n    log(ERROR, e)": "Traceback",
		"KeyError: 'name'":                       "KeyError: 'name'",
		"ERROR:discord.client:Ignoring it":       "ERROR:discord.client",
		"2026-01-05 10:00:00,1 CRITICAL no disk": "CRITICAL no disk",
		// Go
		"panic: runtime error: index out of range [3]":          "panic: runtime error",
		"2026/01/05 10:00:00 http: panic serving [::1]:4: oops": "panic serving",
		"ERRO[0003] the queue is full":                          "ERRO",
		"10:00AM FTL no database":                               "FTL no database",
		"E0105 10:00:00.000001    7 main.go:9] no lease":        "E0105",
		"2026-01-05T10:00:00Z\terror\tmain.go:9\tno lease":      "error",
		// Java, Ruby, Rust
		`Exception in thread "main" java.lang.IllegalStateException`:   "Exception in thread",
		"java.lang.NullPointerException\n\tat a.B.c(B.java:1)":         "java.lang.NullPointerException",
		"SEVERE: Servlet.service() threw":                              "SEVERE",
		"bot.rb:3:in 'f': undefined method 'x' for nil (NameError)":    "undefined method 'x'",
		"2026-01-05 10:00:00 - NoMethodError - undefined method 'x':":  "NoMethodError - undefined",
		"NoMethodError (undefined method 'x' for nil):":                "NoMethodError (undefined",
		"E, [2026-01-05T10:00:00 #7] ERROR -- : boom":                  "ERROR -- : boom",
		"thread 'main' panicked at src/main.rs:2:5:":                   "panicked at",
		"[2026-01-05T10:00:00Z ERROR bot::irc] the server hung up, so": "ERROR bot::irc]",
		// IRC libraries
		"ERROR :Closing Link: bot (Ping timeout)":                      "ERROR :Closing Link",
		"irc.client.ServerConnectionError: Couldn't connect to socket": "irc.client.ServerConnectionError",
		"socket closed: connect ECONNREFUSED 127.0.0.1:6667":           "ECONNREFUSED",
		"getaddrinfo EAI_AGAIN irc.invalid":                            "EAI_AGAIN",
		"dial tcp: lookup irc.invalid: no such host":                   "no such host",
		// pino and bunyan, winston, zap, slog, tracing, and logfmt
		`{"level":50,"err":{"message":"boom"},"msg":"lost"}`:       "error: lost boom",
		`{"name":"bot","level":60,"msg":"lost","v":0}`:             "error: lost",
		`{"level":50,"msg":"lost","body":"` + long + `"}`:          "error: lost",
		`{"message":"lost","level":"error"}`:                       "error: lost",
		`{"level":"dpanic","ts":1.5,"msg":"lost","error":"boom"}`:  "error: lost boom",
		`{"time":"x","level":"ERROR","msg":"lost","err":"boom"}`:   "error: lost boom",
		`{"level":"ERROR","fields":{"message":"lost"}}`:            "error: lost",
		`time=10:00 level=ERROR msg="it is lost" user=al err=boom`: "error: it is lost boom",
		`msg="could not send" lvl=eror`:                            "error: could not send",
	} {
		lines := scan(text)
		for _, line := range lines {
			if !strings.HasPrefix(line.Example, want) || line.Count != 1 {
				t.Errorf("%.80q gives %.80q %d times, want %q", text, line.Example, line.Count, want)
			}
		}
		if len(lines) != 1 {
			t.Errorf("%.80q gives %d patterns", text, len(lines))
		}
	}
}

func TestAnErrorThatIsAlsoTheMessageIsSaidOnce(t *testing.T) {
	got := scan(`{"level":50,"err":{"message":"boom"},"msg":"boom"}`)
	if got["error: boom"].Example != "error: boom" {
		t.Errorf("got %v", got)
	}
}

func TestHarmlessLinesAreNot(t *testing.T) {
	for _, line := range []string{
		`127.0.0.1 - - [05/Jan/2026 10:00:00] "GET /ERROR HTTP/1.1" 200 -`,
		"GET /logs?level=error 200 1.2 ms - 14",
		"GET /docs/TypeError 404 0.3 ms",
		"GET /docs/TypeError",
		"compiled with 0 errors",
		"done, passed: 12, failed: 0",
		"sync finished, error: null, took: 3ms",
		"failed: 0 skipped: 2",
		"registered the error handler",
		"(node:7) [DEP0040] DeprecationWarning: cannot use punycode for much longer",
		"INFO could not find a cache, so making one",
		"info: failed to find a cache",
		"2026-01-05T10:00:00Z [warn]: cannot reach the mirror",
		"2026-01-05T10:00:00Z\tinfo\tcould not find a cache",
		"10:00AM INF could not find a cache",
		"WRN retrying, error: timeout",
		"I0105 10:00:00.000001    7 main.go:9] failed to find a cache",
		"[INFO] the last ERROR was a week ago",
		`level=info msg="failed to find a cache" error="Error: none there"`,
		`msg="could not find a cache" level=debug`,
		`{"level":30,"msg":"Error: this is only quoted"}`,
		`{"level":"info","msg":"failed to find it","body":"` + strings.Repeat("x", maxLine) + `"}`,
		"[10:00] #bots <alice> I can't find the ERROR page",
		":alice!a@host PRIVMSG #bots :TypeError: what does that mean?",
	} {
		if got := scan(line); len(got) > 0 {
			t.Errorf("%.80q gives %.200v", line, fmt.Sprint(got))
		}
	}
}

func TestPatterns(t *testing.T) {
	for _, c := range []struct {
		a, b string
		same bool
	}{
		{"Mon Jan 5 9:59 AM Error: late", "Tue Feb 17 1:00 PM Error: late", true},
		{"ERROR [Mon Jan 5] job 7f3a took 12ms", "ERROR [Tue Feb 17] job 90bc-11 took 1.5s", true},
		{"KeyError: 'alice'", "KeyError: 'bob smith'", true},
		{"ERROR no answer for <alice> in #bots", "ERROR no answer for <bob> in #go", true},
		{"ERROR bad command from alice", "ERROR bad command from bob", true},
		{"ERROR user alice is unknown", "ERROR user bob is unknown", true},
		{"ERR lost nick=alice", "ERR lost nick=bob", true},
		{`level=error msg=lost who=alice`, `level=error msg=lost who=bob`, true},
		{`{"level":50,"time":1,"msg":"lost","who":"al"}`, `{"level":50,"time":2,"msg":"lost","who":"bo"}`, true},
		{"TypeError: a is not a function", "RangeError: a is not a function", false},
		{"ERROR failed to connect", "ERROR failed to parse", false},
		{"ERROR - bot - irc - run - no socket", "ERROR - bot - irc - run - bad reply", false},
		{`level=error msg="no socket"`, `level=error msg="bad reply"`, false},
		{`level=error op=dial what="no socket"`, `level=error op=dial what="bad reply"`, false},
	} {
		if got := scan(c.a, c.b); len(got) == 0 || (len(got) == 1) != c.same {
			t.Errorf("%q and %q give %v", c.a, c.b, got)
		}
	}
}

func TestALineMayComeInPieces(t *testing.T) {
	var tally Tally
	for _, b := range []byte("ok\nError: boom\nError: boom\nError: unfini") {
		_, _ = tally.Write([]byte{b})
	}
	if got := tally.Lines(time.Now()); len(got) != 1 || got["Error: boom"].Count != 2 {
		t.Errorf("got %v", got)
	}
}

func TestTheTallyIsBounded(t *testing.T) {
	var lines []string
	for i := range 3 * maxPatterns {
		word := strings.Map(func(r rune) rune { return r - '0' + 'g' }, fmt.Sprint(i))
		lines = append(lines, word+"Error: "+word+strings.Repeat("y", maxLine))
	}
	got := scan(lines...)
	if len(got) < maxPatterns || len(got) > 2*maxPatterns {
		t.Errorf("%d patterns", len(got))
	}
	for pattern, line := range got {
		if max(len(pattern), len(line.Example)) > 2*maxExample {
			t.Fatalf("a pattern of %d bytes, with an example of %d", len(pattern), len(line.Example))
		}
	}
}
