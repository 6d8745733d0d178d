package door

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"io"
	"math/big"
	"net/http"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/bwaa-net/bwaa/internal/config"
	"github.com/bwaa-net/bwaa/internal/test/testenv"
)

func newPair(serial int64) (cert, key []byte) {
	public, private, _ := ed25519.GenerateKey(nil)
	template := &x509.Certificate{SerialNumber: big.NewInt(serial)}
	cert = testenv.Must(x509.CreateCertificate(rand.Reader, template, template, public, private))
	key = testenv.Must(x509.MarshalPKCS8PrivateKey(private))
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})
}

func save(t *testing.T, path config.Path, content []byte) {
	testenv.OK(t, os.WriteFile(string(path), content, 0o600))
}

func withTLS(t *testing.T) option {
	dir := t.TempDir()
	files := config.TLS{Cert: config.Path(filepath.Join(dir, "cert")), Key: config.Path(filepath.Join(dir, "key"))}
	cert, key := newPair(1)
	save(t, files.Cert, cert)
	save(t, files.Key, key)
	return func(_ *limits, s *Settings) { s.certificate = testenv.Must(openCertificate(files)) }
}

func TestRenewal(t *testing.T) {
	r := serving(t, hello, withTLS(t))
	c := r.settings.Load().certificate
	check := func(serial int64, warnings int) {
		t.Helper()
		c.mu.Lock()
		c.looked = time.Time{}
		c.mu.Unlock()
		client := r.dial(get)
		client.reply(200)
		equal(t, client.Conn.(*tls.Conn).ConnectionState().PeerCertificates[0].SerialNumber.Int64(), serial)
		equal(t, len(r.health.List()), warnings)
	}
	check(1, 0)
	cert, key := newPair(2)
	save(t, c.files.Cert, cert[:len(cert)/2])
	check(1, 1)
	save(t, c.files.Cert, cert)
	check(1, 1)
	save(t, c.files.Key, key)
	check(2, 0)
}

func TestTLSCanBeTurnedOff(t *testing.T) {
	r := serving(t, func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.WriteString(w, r.Header.Get("X-Forwarded-Proto"))
	}, withTLS(t))
	earlier := r.dial("")
	earlier.send(get).reply(200)
	r.Configure(&Settings{})
	r.secure = false
	equal(t, r.dial(get).reply(200).text, "http")
	equal(t, earlier.send(get).reply(200).text, "https")
}
