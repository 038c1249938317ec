# The Online Retail data of Daqing Chen, Sai Liang Sain and Kun Guo (2012), as customers, products and sales.
#   whyview load sales.parquet --schema examples/retail.yaml --out retail.duckdb
tables:
  sales:
    row_number: id
    time_column: InvoiceDate
    types: {CustomerID: BIGINT}
    foreign_keys:
      - {columns: CustomerID, parent: customers}
      - {columns: StockCode, parent: products}
  customers:
    distinct: {table: sales, key: CustomerID, columns: [Country]}
  products:
    distinct: {table: sales, key: StockCode, columns: [Description]}
tasks:
  next-products:
    description: The products that a customer buys in the next 30 days, asked every Monday.
    entity: customers
    item: products
    k: 12
    query: |
      SELECT CustomerID, monday, StockCode
      FROM sales
      JOIN range(DATE '2011-01-03', DATE '2011-11-08', INTERVAL 1 WEEK) AS weeks(monday)
        ON InvoiceDate > monday AND InvoiceDate <= monday + INTERVAL 30 DAY
      WHERE Quantity > 0 AND CustomerID IS NOT NULL
        -- The 30 days of one split end before the next split begins.
        AND (monday <= DATE '2011-08-29' OR monday IN (DATE '2011-10-03', DATE '2011-11-07'))
    time: monday
    split: {val: 2011-10-03, test: 2011-11-07}
    hide: [sales.InvoiceNo]
