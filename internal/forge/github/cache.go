package github

import (
	"bytes"
	"compress/flate"
	"container/list"
	"io"
	"sync"
)

// cacheSize bounds the bodies that are kept for conditional requests. They are kept
// compressed, since GitHub repeats the whole repository in every pull request.
const cacheSize = 8 << 20

type entry struct {
	key, etag, link string
	packed          []byte
}

func (e *entry) body() []byte {
	body, _ := io.ReadAll(flate.NewReader(bytes.NewReader(e.packed))) // put made it
	return body
}

func (e *entry) size() int { return len(e.key) + len(e.etag) + len(e.link) + len(e.packed) }

// A cache drops the entries that were used longest ago.
type cache struct {
	byKey map[string]*list.Element
	byUse list.List
	size  int
}

func newCache() *cache { return &cache{byKey: map[string]*list.Element{}} }

func (c *cache) get(key string) *entry {
	el := c.byKey[key]
	if el == nil {
		return nil
	}
	c.byUse.MoveToFront(el)
	return el.Value.(*entry)
}

// A packer takes about a megabyte to make.
var packers = sync.Pool{New: func() any {
	w, _ := flate.NewWriter(nil, flate.BestSpeed) // the level is valid
	return w
}}

func (c *cache) put(key, etag, link string, body []byte) {
	var packed bytes.Buffer
	w := packers.Get().(*flate.Writer)
	defer packers.Put(w)
	w.Reset(&packed)
	_, _ = w.Write(body) // a buffer takes every write
	_ = w.Close()
	c.remove(c.byKey[key])
	e := &entry{key, etag, link, bytes.Clone(packed.Bytes())}
	c.byKey[key] = c.byUse.PushFront(e)
	for c.size += e.size(); c.size > cacheSize; {
		c.remove(c.byUse.Back())
	}
}

func (c *cache) remove(el *list.Element) {
	if el != nil {
		e := c.byUse.Remove(el).(*entry)
		c.size -= e.size()
		delete(c.byKey, e.key)
	}
}
