package redact

import (
	"slices"
	"sync"
)

// maxTokens is how many of the latest tokens stay blanked: two days' worth of hourly ones.
const maxTokens = 64

// A Rotation keeps a Redactor up to date with tokens that come and go, without letting it grow for ever.
// It is safe for concurrent use, and nothing else may add to its Redactor.
type Rotation struct {
	Redactor *Redactor

	mu      sync.Mutex
	lasting []string
	tokens  []string // oldest first
}

// NewRotation starts with the secrets that stay.
func NewRotation(secrets ...string) *Rotation {
	return &Rotation{Redactor: New(secrets...), lasting: slices.Clone(secrets)}
}

// Add blanks secrets for good.
func (r *Rotation) Add(secrets ...string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.lasting = slices.Compact(slices.Sorted(slices.Values(append(r.lasting, secrets...))))
	r.Redactor.Add(secrets...)
}

// AddToken blanks a token until many newer ones have come.
func (r *Rotation) AddToken(token string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if slices.Contains(r.tokens, token) {
		return
	}
	r.tokens = append(r.tokens[max(0, len(r.tokens)+1-maxTokens):], token)
	r.Redactor.known.Store(New(slices.Concat(r.lasting, r.tokens)...).known.Load())
}
