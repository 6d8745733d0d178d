package setup

import (
	"fmt"
	"reflect"
	"strconv"
	"strings"

	"github.com/bwaa-net/bwaa/internal/config"
)

// TrialRules are the settings that should be alike on every host, so that a verdict does not depend on
// who gives it, and no door samples what another leaves out. What is absent has its default.
type TrialRules struct {
	Mode      string            `json:"mode,omitempty"`
	Rate      *int              `json:"rate,omitempty"`
	Sample    *config.Sample    `json:"sample,omitempty"`
	Tolerance *config.Tolerance `json:"tolerance,omitempty"`
	Requests  []InvitedRequest  `json:"requests,omitempty"`
	// Withheld counts the requests with headers or a body, which may hold a credential.
	Withheld int `json:"withheld,omitempty"`
}

// An InvitedRequest is one of trial.requests that has only a method and a path.
type InvitedRequest struct {
	Method string `json:"method"`
	Path   string `json:"path"`
}

func rulesOf(trial config.Trial) TrialRules {
	usual := config.Default().Trial
	rules := TrialRules{
		Rate: unless(trial.Rate, usual.Rate), Sample: unless(trial.Sample, usual.Sample),
		Tolerance: unless(trial.Tolerance, usual.Tolerance),
	}
	if trial.Mode != usual.Mode {
		rules.Mode = trial.Mode
	}
	for _, r := range trial.Requests {
		if len(r.Headers) > 0 || r.Body != "" {
			rules.Withheld++
		} else {
			rules.Requests = append(rules.Requests, InvitedRequest{r.Method, r.Path})
		}
	}
	return rules
}

func unless[T any](value, usual T) *T {
	if reflect.DeepEqual(value, usual) {
		return nil
	}
	return &value
}

// text returns the lines that go under the key trial.
func (r TrialRules) text(singleton bool) string {
	var b strings.Builder
	if r.Mode == config.ModeShadow && !singleton {
		b.WriteString("  # A pull request runs as a copy that no user reaches, beside a copy of the live code.\n" +
			"  # With \"live\", one that does well then serves the users of a spare host too.\n")
	}
	if r.Mode != "" {
		fmt.Fprintf(&b, "  mode: %s\n", scalar(r.Mode))
	}
	if r.Rate != nil {
		fmt.Fprintf(&b, "  rate: %d\n", *r.Rate)
	}
	for i, request := range r.Requests {
		if i == 0 {
			b.WriteString("  requests:\n")
		}
		fmt.Fprintf(&b, "    - method: %s\n      path: %s\n", scalar(request.Method), scalar(request.Path))
	}
	if s := r.Sample; s != nil {
		fmt.Fprintf(&b, "  sample:\n    enabled: %t\n    strangers: %t\n", s.Enabled, s.Strangers)
		for i, route := range s.Exclude {
			if i == 0 {
				b.WriteString("    exclude:\n")
			}
			fmt.Fprintf(&b, "      - %s\n", scalar(route))
		}
	}
	if t := r.Tolerance; t != nil {
		fmt.Fprintf(&b, "  tolerance: {errors: %s, latency: %s, latency_margin: %v, cpu: %s, memory: %s}\n",
			decimal(t.Errors), decimal(t.Latency), t.LatencyMargin, decimal(t.CPU),
			decimal(t.Memory))
	}
	return b.String()
}

func decimal(f float64) string { return strconv.FormatFloat(f, 'f', -1, 64) }
