package config

import (
	"cmp"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"time"

	"golang.org/x/net/http/httpguts"
)

// The values of trial.mode.
const (
	ModeLive   = "live"
	ModeShadow = "shadow"
)

// Limits on what a trial sends.
const (
	maxRequests    = 200
	maxRequestBody = 64 << 10
	maxRate        = 5000
)

// A Request is one that every trial sends. In the file, a path alone stands for a GET.
type Request struct {
	Method  string             `yaml:"method"`
	Path    string             `yaml:"path"`
	Headers map[string]*Secret `yaml:"headers"`
	Body    string             `yaml:"body"`
}

// Sample says which of its users' requests the door keeps for trials.
type Sample struct {
	Enabled   bool     `yaml:"enabled"`
	Exclude   []string `yaml:"exclude"`
	Strangers bool     `yaml:"strangers"` // a stranger's code is sent them too
}

// Tolerance is by how much the candidate may be worse than the baseline.
type Tolerance struct {
	Errors        float64       `yaml:"errors"`  // more, as a share of a route's requests
	Latency       float64       `yaml:"latency"` // times as long, and LatencyMargin more
	LatencyMargin time.Duration `yaml:"latency_margin"`
	CPU           float64       `yaml:"cpu"`    // times as much
	Memory        float64       `yaml:"memory"` // times as much
}

func (c *Config) validateEvidence() error {
	t := &c.Trial
	if c.PublicURL = strings.TrimSuffix(c.PublicURL, "/"); c.PublicURL != "" && !isHTTP(c.PublicURL) {
		return c.Errorf("public_url", "takes the http or https URL at which others reach this node's pages")
	}
	switch {
	case t.Rate > maxRate:
		return c.Errorf("trial.rate", "is at most %d requests a second", maxRate)
	case len(t.Requests) > maxRequests || len(t.Sample.Exclude) > maxRequests:
		return c.Errorf("trial", "takes up to %d requests, and as many routes to exclude", maxRequests)
	case !(t.Tolerance.Errors >= 0 && t.Tolerance.Errors <= 1):
		return c.Errorf("trial.tolerance.errors", "is a share from 0 to 1, such as 0.01")
	}
	for key, factor := range map[string]float64{
		"latency": t.Tolerance.Latency, "cpu": t.Tolerance.CPU, "memory": t.Tolerance.Memory,
	} {
		if !(factor >= 1 && factor <= 1000) {
			return c.Errorf("trial.tolerance."+key, "is a factor from 1 to 1000, such as 2")
		}
	}
	for i, route := range t.Sample.Exclude {
		if t.Sample.Exclude[i] = strings.TrimPrefix(route, "GET "); !strings.HasPrefix(t.Sample.Exclude[i], "/") {
			return c.Errorf(fmt.Sprint("trial.sample.exclude.", i), "takes a route, such as /logout or /items/:id/like")
		}
	}
	err := c.choice("trial.mode", &t.Mode, ModeLive, ModeShadow)
	for i := range t.Requests {
		err = cmp.Or(err, c.validateRequest(fmt.Sprint("trial.requests.", i), &t.Requests[i]))
	}
	return err
}

func (c *Config) validateRequest(key string, r *Request) error {
	r.Method = strings.ToUpper(cmp.Or(r.Method, http.MethodGet))
	_, unreadable := url.ParseRequestURI(r.Path)
	switch {
	case unreadable != nil || !strings.HasPrefix(r.Path, "/") && !isHTTP(r.Path):
		return c.Errorf(key, "takes a path such as /items/1, or {method: POST, path: /search, body: ...}")
	case !httpguts.ValidHeaderFieldName(r.Method) || r.Method == http.MethodConnect:
		return c.Errorf(key+".method", "%.40q is not a method such as POST", r.Method)
	case len(r.Body) > maxRequestBody:
		return c.Errorf(key+".body", "has more than %d KiB", maxRequestBody>>10)
	}
	for name := range r.Headers {
		if !httpguts.ValidHeaderFieldName(name) {
			return c.Errorf(key+".headers", "%.40q is not the name of a header", name)
		}
	}
	return nil
}
