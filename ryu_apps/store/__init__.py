"""Where the controller's state outlives it: records of JSON, kept in SQLite or in etcd."""
