package health

import (
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func TestCodesThatHoldANameShareASection(t *testing.T) {
	for code, want := range map[string]string{
		"disk":                  "disk",
		"announce/Mastodon":     "announce",
		"chat-irc":              "chat-irc",
		"chat-irc-#muted-bots":  "chat-irc-channel",
		"chat-irc-muted-#bots":  "chat-irc-muted",
		"damaged-netcache.db":   "damaged",
		"fleet-plan":            "fleet-plan",
		"fleet-plan-2":          "fleet-connection", // of a network that is named "plan"
		"fleet-libera.chat-107": "fleet-connection",
	} {
		if got := Section(code); got != want {
			t.Errorf("%s is under %s, not %s", code, got, want)
		}
	}
}

func TestAWarningPointsToItsSection(t *testing.T) {
	var log strings.Builder
	board := NewBoard(slog.New(slog.NewTextHandler(&log, nil)), redact.New())
	board.Warn("damaged-outbox.db", "it is damaged")
	const want = "https://github.com/bwaa-net/bwaa/blob/main/docs/symptoms.md#damaged"
	if got := board.List()[0].Help; got != want {
		t.Errorf("the pages point to %s", got)
	}
	if !strings.Contains(log.String(), "help="+want) {
		t.Errorf("the log has %s", log.String())
	}
}

func TestAPackagedBinaryPointsToItsOwnManual(t *testing.T) {
	root := t.TempDir()
	binary, page := root+"/usr/bin/bwaa", root+"/usr/share/doc/bwaa/docs/symptoms.md"
	if got := pageFor(binary); !strings.HasPrefix(got, "https://") {
		t.Errorf("without a manual it points to %s", got)
	}
	testenv.OK(t, os.MkdirAll(filepath.Dir(page), 0o700))
	testenv.OK(t, os.WriteFile(page, nil, 0o600))
	if got := pageFor(binary); got != page {
		t.Errorf("with a manual it points to %s", got)
	}
}
