package launch

import (
	"errors"
	"log/slog"
	"strings"
	"testing"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/base/redact"
	"github.com/bwaa-net/bwaa/internal/config"
)

func TestAKernelWithoutLandlock(t *testing.T) {
	board := health.NewBoard(slog.New(slog.DiscardHandler), redact.New())
	cfg, missing := config.Default(), errors.New("no Landlock")
	if on, err := judgeSandbox(cfg, board, missing, missing); on || err != nil || len(board.List()) != 1 {
		t.Errorf("auto gives %t, %v and the warnings %v", on, err, board.List())
	}
	cfg.Bot.Sandbox = config.SandboxRequire
	if _, err := judgeSandbox(cfg, board, missing, missing); err == nil ||
		!strings.Contains(err.Error(), "bot.sandbox") {
		t.Errorf("require gives %v", err)
	}
}
