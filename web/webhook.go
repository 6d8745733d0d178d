package web

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/bwaa-net/bwaa/internal/forge/github"
)

// deliveryTimeout is how long GitHub itself waits for a delivery to be taken.
const deliveryTimeout = 10 * time.Second

type receipt struct {
	Look bool `json:"look"`
}

// webhook answers at once. A delivery is only a hint to poll, so one that is repeated,
// late or lost does no harm.
func (s *Server) webhook(w http.ResponseWriter, r *http.Request) error {
	secret := s.opts.Config.GitHub.WebhookSecret.Value()
	if secret == "" {
		return refusal{http.StatusNotFound, s.opts.Config.ForForge("the webhook is off; set github.webhook_secret")}
	}
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(deliveryTimeout))
	reader := s.opts.Webhook
	if reader == nil {
		reader = s.opts.GitHub
	}
	hint, err := reader.ReadWebhook(r, secret)
	switch {
	case errors.Is(err, github.ErrUnsigned):
		return refusal{http.StatusUnauthorized, s.opts.Config.ForForge(err.Error())}
	case errors.Is(err, github.ErrTooLarge):
		return refusal{http.StatusRequestEntityTooLarge, err.Error()}
	case err != nil:
		return refusal{http.StatusBadRequest, err.Error()}
	}
	if hint.Look {
		select {
		case s.hints <- hint.PR:
		default: // the polls that the others set off will see it
		}
	}
	return s.send(w, http.StatusAccepted, receipt{hint.Look})
}

// passHints takes the hints to the clerk, wherever that is.
func (s *Server) passHints(ctx context.Context) {
	for {
		select {
		case pr := <-s.hints:
			if err := s.opts.Node.Nudge(ctx, pr); err != nil {
				s.opts.Log.Debug("a webhook did not reach the clerk, whose next poll will do", "reason", err)
			}
		case <-ctx.Done():
			return
		}
	}
}
