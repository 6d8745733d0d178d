package netcache

import (
	"crypto/ed25519"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
)

// An Update is the deltas of one change, signed by the clerk. Dispatchers relay
// updates, and the signature keeps them from giving orders in the clerk's name.
type Update struct {
	Body      json.RawMessage `json:"body"`
	Signature []byte          `json:"signature"`
}

// updateBody is what an Update signs.
type updateBody struct {
	Prev   Version `json:"prev"`
	Deltas []Delta `json:"deltas"`
}

func (b updateBody) version() Version { return b.Deltas[len(b.Deltas)-1].Version }

// News brings a cache up to date, by updates where those reach back far enough
// and by a snapshot otherwise.
type News struct {
	Updates  []Update  `json:"updates,omitempty"`
	Snapshot *Snapshot `json:"snapshot,omitempty"`
}

// ErrGap means that some news does not follow on from what a cache holds, or is
// not from the clerk that it knows. A snapshot from the clerk mends both.
var ErrGap = errors.New("the updates do not follow on from this cache")

// signingContext keeps these signatures apart from the key's use in TLS.
var signingContext = &ed25519.Options{Context: "bwaa netcache update"}

// KeyOf returns the Key for a public key.
func KeyOf(public ed25519.PublicKey) Key {
	return Key(base64.RawURLEncoding.EncodeToString(public))
}

func seal(body updateBody, key ed25519.PrivateKey) (Update, error) {
	text, err := json.Marshal(body)
	if err != nil {
		return Update{}, err
	}
	signature, err := key.Sign(nil, text, signingContext)
	return Update{text, signature}, err
}

func (u Update) signedBy(key Key) bool {
	public, err := base64.RawURLEncoding.DecodeString(string(key))
	return err == nil && len(public) == ed25519.PublicKeySize &&
		ed25519.VerifyWithOptions(public, u.Body, u.Signature, signingContext) == nil
}

func (u Update) open() (updateBody, error) {
	var body updateBody
	if err := json.Unmarshal(u.Body, &body); err != nil {
		return body, fmt.Errorf("decoding an update: %w", err)
	}
	if len(body.Deltas) == 0 {
		return body, errors.New("an update has no deltas")
	}
	return body, nil
}

// Replay applies an update whose origin the caller vouches for, if it follows on
// from the state.
func (s *State) Replay(u Update) error {
	body, err := u.open()
	if err != nil {
		return err
	}
	if body.Prev != s.Version {
		return ErrGap
	}
	for _, d := range body.Deltas {
		s.Apply(d)
	}
	return nil
}
