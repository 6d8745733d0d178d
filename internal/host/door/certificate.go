package door

import (
	"crypto/tls"
	"sync"
	"time"

	"github.com/bwaa-net/bwaa/internal/base/health"
	"github.com/bwaa-net/bwaa/internal/config"
)

// lookEvery is how often, at most, a handshake looks whether the certificate has been renewed.
const lookEvery = time.Second

// A certificate follows its files.
type certificate struct {
	files config.TLS

	mu     sync.Mutex
	loaded *tls.Certificate
	looked time.Time
}

func openCertificate(files config.TLS) (*certificate, error) {
	c := &certificate{files: files}
	return c, c.load()
}

func (c *certificate) load() error {
	c.looked = time.Now()
	pair, err := tls.LoadX509KeyPair(string(c.files.Cert), string(c.files.Key))
	if err == nil {
		c.loaded = &pair
	}
	return err
}

// current keeps the last good pair while the files hold none, as they do halfway through a renewal.
func (c *certificate) current(board *health.Board) *tls.Certificate {
	c.mu.Lock()
	defer c.mu.Unlock()
	if time.Since(c.looked) > lookEvery {
		board.Set("certificate",
			"the front door keeps its last certificate, since bot.serve.tls cannot be read", c.load())
	}
	return c.loaded
}
