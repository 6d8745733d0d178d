// Package peer carries requests between nodes: JSON over HTTP over mutual TLS, in
// which a node is known by its Ed25519 key and no certificate authority has a say.
package peer

import (
	"crypto/ed25519"
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"fmt"
	"io/fs"
	"math/big"
	"os"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/durable"
	"github.com/bwaa-net/bwaa/netcache"
)

// An Identity is a node's key pair.
type Identity struct {
	Private ed25519.PrivateKey
	Key     netcache.Key
	cert    tls.Certificate
}

// NewIdentity returns the identity that has the given private key.
func NewIdentity(private ed25519.PrivateKey) (*Identity, error) {
	public := private.Public().(ed25519.PublicKey)
	// Peers look only at the key, so the certificate says nothing else.
	template := &x509.Certificate{SerialNumber: big.NewInt(1), NotAfter: time.Date(9999, 1, 1, 0, 0, 0, 0, time.UTC)}
	der, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	certificate := tls.Certificate{Certificate: [][]byte{der}, PrivateKey: private}
	return &Identity{private, netcache.KeyOf(public), certificate}, err
}

// LoadIdentity reads a key file.
func LoadIdentity(path string) (*Identity, error) {
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	if block, _ := pem.Decode(text); block != nil {
		key, _ := x509.ParsePKCS8PrivateKey(block.Bytes)
		if private, ok := key.(ed25519.PrivateKey); ok {
			return NewIdentity(private)
		}
	}
	return nil, fmt.Errorf("%s is not an Ed25519 key; restore it from a backup, or remove it to join as a new node",
		path)
}

// EnsureIdentity is LoadIdentity, but makes the key at a node's first start.
func EnsureIdentity(path string) (*Identity, error) {
	if id, err := LoadIdentity(path); !errors.Is(err, fs.ErrNotExist) {
		return id, err
	}
	_, private, err := ed25519.GenerateKey(nil)
	if err != nil {
		return nil, err
	}
	id, err := NewIdentity(private)
	if err == nil {
		err = id.Save(path)
	}
	if err != nil {
		return nil, err
	}
	return id, nil
}

// Save writes a key file.
func (id *Identity) Save(path string) error {
	der, err := x509.MarshalPKCS8PrivateKey(id.Private)
	if err != nil {
		return err
	}
	return durable.WriteBytes(path, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: der}))
}

// ServerTLS returns the settings with which a node accepts peers. Any key may
// connect; each request is then judged by whose key it is.
func (id *Identity) ServerTLS() *tls.Config {
	return &tls.Config{
		Certificates:           []tls.Certificate{id.cert},
		MinVersion:             tls.VersionTLS13,
		ClientAuth:             tls.RequireAnyClientCert,
		SessionTicketsDisabled: true,
	}
}

// KeyOf returns the key that the other side of a connection has proved it holds.
func KeyOf(state *tls.ConnectionState) netcache.Key {
	if state != nil && len(state.PeerCertificates) > 0 {
		if public, ok := state.PeerCertificates[0].PublicKey.(ed25519.PublicKey); ok {
			return netcache.KeyOf(public)
		}
	}
	return ""
}

// proof shows that one side knows the secret. It is good for this TLS session only,
// so someone in the middle cannot pass it on.
func proof(state *tls.ConnectionState, secret, side string) string {
	material, err := state.ExportKeyingMaterial("EXPORTER-bwaa-join", nil, 32)
	if err != nil {
		return ""
	}
	mac := hmac.New(sha256.New, []byte(secret))
	mac.Write(material)
	mac.Write([]byte(side))
	return base64.RawURLEncoding.EncodeToString(mac.Sum(nil))
}

func proves(got string, state *tls.ConnectionState, secret, side string) bool {
	return got != "" && secret != "" && hmac.Equal([]byte(got), []byte(proof(state, secret, side)))
}
